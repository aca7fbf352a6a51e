"""Which job a volume or a saved plan belongs to."""

import json
import os
import re
from dataclasses import dataclass
from pathlib import Path

from ecibgen.job.loader import LoadedJob
from ecibgen.pipeline.output.fingerprint import fingerprint

# What a batch varies to make other volumes. Any other override only tunes the job.
_SCOPE = re.compile(r"\$.*|area\b.*|sources(\W+\d+\W*(path)?)?|product\.(gsd|mode)|security\.(classification|series)")


@dataclass(frozen=True)
class Owner:
    key: str
    """What its saved files are called."""
    file: str
    """The job file, as seen from the output, which survives moving the two together."""
    scope: str
    """Its overrides and variables that choose imagery, ground or series."""
    subject: str = ""
    """A digest of where its sources lie, its area and its series."""
    words: str = ""
    """And of all that it says."""

    @classmethod
    def of(cls, loaded: LoadedJob) -> "Owner":
        file, output, job = loaded.document.place.file.absolute(), loaded.job.output, loaded.job
        name = _seen_from(output, file)
        variables = sorted(set(re.findall(r"\$\{?(\w+)", json.dumps(loaded.document))) & set(os.environ))
        scope = _scope([*loaded.overrides.items(), *((f"${variable}", os.environ[variable]) for variable in variables)])
        written = {key: value for key, value in json.loads(json.dumps(loaded.document)).items() if key != "output"}
        sources = [(_seen_from(output, source.path.root), Path(source.path.pattern).name) for source in job.sources]
        subject = fingerprint([sources, written.get("area"), job.product.data_series])
        words = fingerprint([written, [source.path.root for source in job.sources]])
        return cls(fingerprint([name, scope, subject])[:12], name, scope, subject, words)

    @classmethod
    def of_format_1(cls, identity: str) -> "Owner":
        """It was the file, and then each override and variable."""
        file, *settings = re.split(r" (?=[\w$.\[\]]+=)", identity)
        return cls(
            "",
            file,
            _scope([(key, value) for key, _, value in (item.partition("=") for item in settings)]),
            "",
            identity,
        )

    def is_kin_of(self, saved: "Owner", output: Path) -> bool:
        """Whether they are one job: the same file, a copy of it, or one that has been renamed or moved."""
        if self.file == saved.file or self.words == saved.words:
            return True
        return self.subject == saved.subject and not os.path.lexists(os.path.normpath(output / saved.file))

    def is_same_as(self, saved: "Owner", output: Path) -> bool:
        return self.scope == saved.scope and (self.key == saved.key or self.is_kin_of(saved, output))

    def __str__(self) -> str:
        return f"{self.file} {self.scope}".strip()


def _seen_from(output: Path, path: Path) -> str:
    return Path(os.path.relpath(path, output) if path.anchor == output.anchor else path).as_posix()


def _scope(settings: list[tuple[str, str]]) -> str:
    return " ".join(sorted(f"{key}={value}" for key, value in settings if _SCOPE.fullmatch(key)))
