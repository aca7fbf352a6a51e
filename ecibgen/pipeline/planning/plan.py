"""Every decision that spans frames, made once. A frame's bytes follow from the plan and its place alone."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from ecibgen.arc.grid import Zone
from ecibgen.arc.shapes import Shape, merged, overlap
from ecibgen.frame.writing import FrameSettings
from ecibgen.imagery.datasets import Stamp
from ecibgen.job.areas import area_shape
from ecibgen.job.picture import Seams
from ecibgen.job.schema import Job
from ecibgen.mosaic.claims import is_sliver
from ecibgen.ortho.placement import PlacedScene
from ecibgen.pipeline.cluster.runner import Runner
from ecibgen.pipeline.output.fingerprint import fingerprint
from ecibgen.pipeline.output.workspace import Workspace
from ecibgen.pipeline.planning.absences import absent_scenes
from ecibgen.pipeline.planning.advice import advice_on, rarest_first
from ecibgen.pipeline.planning.cells import Cells, require_imagery, wanted_cells, wanted_ground
from ecibgen.pipeline.planning.check_points import measure_accuracy
from ecibgen.pipeline.planning.decisions import decide, inherited_ground
from ecibgen.pipeline.planning.editions import Previous, open_previous
from ecibgen.pipeline.planning.gaps import find_gaps
from ecibgen.pipeline.planning.inputs import are_as_they_were, described, stamps_of
from ecibgen.pipeline.planning.order import seams_for, stack_scenes
from ecibgen.pipeline.planning.scenes import SavedSurvey, Survey, survey_scenes
from ecibgen.pipeline.planning.settings import frame_settings, packing_of, publication_of, source_settings
from ecibgen.pipeline.planning.shares import Shares
from ecibgen.pipeline.planning.sky import Sky
from ecibgen.pipeline.planning.standing import Decisions, Memory, in_question, sky_of, together
from ecibgen.pipeline.planning.volumes import pack_volumes
from ecibgen.pipeline.planning.zones import ZonePlan, lay_out_zones
from ecibgen.results import SceneAlignment, Seam
from ecibgen.tone.mapping import Tone
from ecibgen.volume.contents import Publication, SourceEntry
from ecibgen.volume.packing import VolumePlan


class NothingNew(Exception):  # noqa: N818
    """The previous edition has every one of the job's scenes."""


@dataclass(frozen=True)
class Past:
    """What the output holds of a job."""

    memory: Memory = field(default_factory=Memory)
    replan: bool = False
    published: frozenset[str] = frozenset()
    """The scenes that its volumes show."""
    sealed: tuple[frozenset[str], ...] = ()
    unsealed: tuple[frozenset[str], ...] = ()
    """The cells of each volume."""

    def packs(self, cells: Cells) -> tuple[frozenset[str], ...]:
        """The groups of cells that stay together. A seal alone must not regroup the others."""
        known = frozenset[str]().union(*self.sealed, *self.unsealed)
        is_all = self.sealed and not self.replan and all(str(cell) in known for own in cells.values() for cell in own)
        return self.sealed + self.unsealed if is_all else self.sealed


@dataclass(frozen=True, kw_only=True)
class Plan:
    job: Job
    settings: FrameSettings
    publication: Publication
    previous: Previous
    scenes: list[PlacedScene]
    """Best first."""
    sky: Sky
    digests: dict[str, str]
    """Of all that was decided for each scene, by its name."""
    absent: set[str]
    """The scenes that are gone or unreadable, and hold their volumes as they are."""
    tones: list[Tone]
    shares: Shares
    zones: Mapping[Zone, ZonePlan]
    volumes: list[VolumePlan]
    gaps: list[Shape]
    alignment: list[SceneAlignment]
    seams: list[Seam]
    warnings: list[str]
    passed_over: list[str]
    area: Shape | None
    memory: Memory
    watched: tuple[Stamp, ...] | None
    """The files that were read. None if another try might take more of them."""
    thumbnails: set[Path]

    @cached_property
    def inherited_sources(self) -> tuple[SourceEntry, ...]:
        """The previous edition's sources that still show."""
        kept, gsd = self.shares.inherited, float(self.job.product.gsd)
        return tuple(source for source in self.previous.sources if not is_sliver(overlap(source.footprint, kept), gsd))


def make_plan(
    job: Job, notes: tuple[str, ...], produced: str, past: Past, workspace: Workspace, runner: Runner
) -> Plan:
    """`notes` are the warnings from loading the job."""
    product, security, memory = job.product, job.security, past.memory
    seams, series_warnings = seams_for(job.seams, security.product_series)
    settings, publication = frame_settings(product, security.marking, produced), publication_of(product)
    gsd, bands, area = float(product.gsd), product.bands, area_shape(job.area) if job.area else None

    # Survey what is new
    previous = open_previous(job.previous, product, security.marking, runner)
    survey = survey_scenes(
        source_settings(job), replace(memory.survey, reads={}) if past.replan else memory.survey, runner
    )
    deciding = _deciding(job, seams, previous)
    stands = not past.replan and memory.decisions.settings == deciding and are_as_they_were(memory.decisions.references)
    missed = absent_scenes(survey, memory.survey, past.published)
    absent = {scene.placed.name for scene in missed.values()}
    # What is absent cannot be decided again, and keeps its place until it returns.
    waiting = Decisions(shown={name: one for name, one in memory.decisions.shown.items() if name in absent})
    earlier = memory.decisions if stands else waiting
    surveyed = {scene.placed.name: scene for scene in (survey.scenes | missed).values()}
    stack = stack_scenes([scene.placed for scene in surveyed.values()], previous, seams, gsd, runner)
    previous = stack.previous
    if not stack.scenes:
        raise NothingNew
    wanted_ground(stack.scenes, area, product.gsd)  # a job past the limit is refused before it is aligned

    # Decide what is in question
    question = in_question(stack.scenes, surveyed, absent, earlier)
    made, thumbnails = decide(stack, question, job, seams, area, workspace, runner)
    likenesses = {p.name: surveyed[p.name].likeness for p in stack.scenes if p.name not in absent}
    likenesses |= {name: likeness for name, likeness in earlier.likenesses.items() if name in absent}
    decisions = replace(together(earlier, made, question), settings=deciding, likenesses=likenesses)
    shown = [decisions.shown[placed.name] for placed in stack.scenes if placed.name in decisions.shown]
    scenes, check_warnings = measure_accuracy([one.placed for one in shown], job.alignment.check_points)
    claims, tones = {one.placed.name: one.claim for one in shown}, [one.tone for one in shown]
    shares = Shares(list(claims.values()), inherited_ground(previous, claims))

    # Pack
    cells = wanted_cells(scenes, area, previous, product.gsd)
    require_imagery(cells, scenes)
    zones = lay_out_zones(cells, scenes, tones, shares, previous, bands)
    volumes = pack_volumes(zones, cells, previous, packing_of(job), past.packs(cells), settings, publication)

    warnings = [*notes, *series_warnings, *survey.warnings, *decisions.warnings, *check_warnings]
    hidden = (p for p in stack.scenes if p.name not in decisions.shown and p.name not in absent)
    return Plan(
        job=job,
        settings=settings,
        publication=publication,
        previous=previous,
        scenes=scenes,
        sky=sky_of(shown),
        digests={one.placed.name: one.digest for one in shown},
        absent=absent,
        tones=tones,
        shares=shares,
        zones=zones,
        volumes=volumes,
        gaps=find_gaps(merged([previous.coverage, *(placed.footprint for placed in scenes)]), area, gsd),
        alignment=[one.alignment for one in shown],
        seams=list(decisions.seams),
        warnings=rarest_first([*warnings, *advice_on(scenes, zones, product)]),
        passed_over=[
            *survey.passed_over,
            *stack.passed_over,
            *(f"{p.scene.path}: better scenes hide all of it" for p in hidden),
        ],
        area=area,
        memory=Memory(SavedSurvey(survey.reads, survey.scenes | missed), decisions, memory.names | set(surveyed)),
        watched=_watched(survey, decisions, previous) if survey.is_settled else None,
        thumbnails=thumbnails,
    )


def _deciding(job: Job, seams: Seams, previous: Previous) -> object:
    """A change to any of these brings every scene into question. The terrain is judged only within the area."""
    terrain = job.elevation and (job.elevation.accuracy, described(job.area))
    picture = described(job.radiometry), described(job.alignment, "check_points"), described(seams)
    edition = fingerprint([(str(frame.stored.name), frame.stored.size) for frame in previous.frames.values()])
    marking = (job.alignment.reference or job.radiometry.reference) and job.security.marking  # which they must suit
    return job.product.gsd, job.product.mode, picture, terrain, edition, marking


def _watched(survey: Survey, decisions: Decisions, previous: Previous) -> tuple[Stamp, ...]:
    stamps = [stamp for read in survey.reads.values() for stamp in (*read.stamps, *read.asked[-1])]
    stamps += stamps_of(frame.stored.file for frame in previous.frames.values())
    return tuple(dict.fromkeys([*stamps, *survey.terrain, *decisions.references]))
