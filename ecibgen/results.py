"""What the operations return. `dataclasses.asdict` of each is what `--json` prints."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class VolumeSummary:
    id: str
    zone: str
    cells: tuple[str, ...]
    frames: int
    bytes: int
    """From `plan`, an upper bound. From `build`, the size of the disc image, or of the files if there is none."""
    fill: float | None
    """`bytes` as a share of the medium; None for network delivery."""


@dataclass(frozen=True)
class Gap:
    """Ground with no imagery, which is padding or has no frame."""

    square_km: float
    bbox: tuple[float, float, float, float]
    """West, south, east, north."""


@dataclass(frozen=True, kw_only=True)
class PlanSummary:
    output: str
    media: str
    scenes: tuple[str, ...]
    """Their names, in the order in which they lie from the top."""
    volumes: tuple[VolumeSummary, ...]
    frames: int
    """Distinct frames: one that lies in two volumes counts once."""
    disk_bytes: int
    """An upper bound on the disk space that the job needs."""
    gaps: tuple[Gap, ...]
    warnings: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class BuildSummary(PlanSummary):
    frames_built: int
    frames_reused: int
    seconds: float
