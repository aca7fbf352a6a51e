"""Results as text for people."""

from ecibgen.results import BuildSummary, PlanSummary

_MOST_GAPS = 5


def _size(count: int) -> str:
    return f"{count / 1e9:,.2f} GB" if count >= 1e9 else f"{count / 1e6:,.1f} MB"


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def describe(summary: PlanSummary) -> str:
    built = isinstance(summary, BuildSummary)
    lines = [f"{'Volume':<18}  Zone  Cells   Frames  {'Size' if built else 'At most':>11}  Fill ({summary.media})"]
    for volume in summary.volumes:
        fill = "" if volume.fill is None else f"{volume.fill:.1%}"
        counts = f"{volume.zone:>4}  {len(volume.cells):>5}  {volume.frames:>7,}"
        lines.append(f"{volume.id}  {counts}  {_size(volume.bytes):>11}  {fill}".rstrip())
    lines.append("")
    for gap in summary.gaps[:_MOST_GAPS]:
        lines.append(f"No imagery in {gap.square_km:,.2f} km2 within [{', '.join(f'{v:.4f}' for v in gap.bbox)}]")
    if len(summary.gaps) > _MOST_GAPS:
        lines.append(f"and in {_counted(len(summary.gaps) - _MOST_GAPS, 'smaller gap')}, which --json lists")
    totals = f"{_counted(len(summary.volumes), 'volume')} with {_counted(summary.frames, 'frame')}"
    if isinstance(summary, BuildSummary):
        work = f"{summary.frames_built:,} built, {summary.frames_reused:,} reused"
        lines.append(f"Wrote {totals} ({work}) to {summary.output} in {summary.seconds:.0f} s.")
    else:
        scenes = _counted(len(summary.scenes), "scene")
        lines.append(f"{totals} from {scenes}. The job needs up to {_size(summary.disk_bytes)} of disk space.")
    return "\n".join(lines)
