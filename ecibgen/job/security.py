"""The job's security section: the marking of every frame and volume (Tables C-I, C-III and C-IX)."""

from datetime import date
from typing import Annotated, Self

from pydantic import AfterValidator, model_validator

from ecibgen.job.section import Settings
from ecibgen.job.values import Day, ascii_text, one_of
from ecibgen.nitf.security import CHOICES

_FIELDS = {
    "CLAS": "classification",
    "CODE": "codewords",
    "CTLH": "control_handling",
    "REL": "release",
    "DCTP": "declassification_type",
    "DCDT": "declassification_date",
    "DCXM": "declassification_exemption",
    "DG": "downgrade",
    "DGDT": "downgrade_date",
    "CLTX": "classification_text",
    "CATP": "authority_type",
    "CAUT": "authority",
    "CRSN": "reason",
    "SRDT": "source_date",
    "CTLN": "control_number",
}

_NEEDED_BY_DECLASSIFICATION = {
    "DD": ("declassification_date",),
    "DE": ("classification_text",),
    "GD": ("downgrade", "downgrade_date"),
    "GE": ("downgrade", "classification_text"),
    "X": ("declassification_exemption",),
}


_upper = AfterValidator(str.upper)


class Security(Settings):
    classification: Annotated[str, one_of("U", "S")]
    """U or S: the two that an ECIB file header allows."""
    series: Annotated[str, one_of("U", "S", "Z")] | None = None
    """The product series. By default the classification; Z is an expurgated or holiday set."""
    codewords: Annotated[str, ascii_text(11, "FSCODE"), _upper] = ""
    control_handling: Annotated[str, ascii_text(2, "FSCTLH"), _upper] = ""
    release: Annotated[str, ascii_text(20, "FSREL"), _upper] = ""
    declassification_type: Annotated[str, one_of(*CHOICES["DCTP"])] = ""
    declassification_date: Day | None = None
    declassification_exemption: Annotated[str, one_of(*CHOICES["DCXM"])] = ""
    downgrade: Annotated[str, one_of(*CHOICES["DG"])] = ""
    downgrade_date: Day | None = None
    classification_text: Annotated[str, ascii_text(43, "FSCLTX")] = ""
    authority_type: Annotated[str, one_of(*CHOICES["CATP"])] = ""
    authority: Annotated[str, ascii_text(40, "FSCAUT")] = ""
    reason: Annotated[str, one_of(*CHOICES["CRSN"])] = ""
    source_date: Day | None = None
    control_number: Annotated[str, ascii_text(15, "FSCTLN")] = ""

    @model_validator(mode="after")
    def _agree(self) -> Self:
        if self.series not in (None, "Z", self.classification):
            raise ValueError(f"series {self.series} does not go with classification {self.classification}; remove it")
        needed = _NEEDED_BY_DECLASSIFICATION.get(self.declassification_type, ())
        if missing := [key for key in needed if not getattr(self, key)]:
            raise ValueError(f"declassification_type {self.declassification_type} needs {' and '.join(missing)}")
        return self

    @property
    def product_series(self) -> str:
        return self.series or self.classification

    @property
    def marking(self) -> dict[str, str]:
        """NITF's security fields, less their prefix."""
        values = {name: getattr(self, key) for name, key in _FIELDS.items()}
        texts = {name: f"{v:%Y%m%d}" if isinstance(v, date) else v or "" for name, v in values.items()}
        return {**texts, "CLSY": "US"}
