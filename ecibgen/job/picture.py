"""The job's sections on tone and seams."""

from typing import Annotated

from ecibgen.job import values
from ecibgen.job.paths import File, Files
from ecibgen.job.section import Settings
from ecibgen.job.values import one_of, shorthand, whole


class ToneReference(Settings):
    path: Files
    bands: values.BandNumbers | None = None
    """As for a source."""


class Radiometry(Settings):
    stretch: Annotated[str, one_of("auto", "none")] = "auto"
    """auto leaves well-exposed 8-bit imagery as it is."""
    balance: values.Switch = True
    local: values.Switch = True
    """After balancing, correct vignetting and haze."""
    reference: Annotated[ToneReference, shorthand("path")] | None = None
    """Images or an ECIB volume whose tones to follow."""


class Seams(Settings):
    search: values.Switch = True
    """Look for seamlines where scenes agree. Otherwise they follow the edges of the scenes."""
    feather: Annotated[int, whole(0, 32)] = 4
    """Pixels on each side of a seamline over which scenes are blended."""
    fill_clouds: values.Switch = True
    file: File | None = None
    """Seamlines that an earlier run wrote, edited."""
