"""Every decision that spans frames, made once. A frame's bytes follow from the plan and its place alone."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial

from ecibgen.arc.grid import Zone
from ecibgen.arc.shapes import Shape, merged, overlap
from ecibgen.frame.writing import FrameSettings
from ecibgen.job.areas import area_shape
from ecibgen.job.schema import Job
from ecibgen.mosaic.claims import clear_ground, is_sliver
from ecibgen.mosaic.thumbnails import Thumbnail
from ecibgen.ortho.placement import PlacedScene
from ecibgen.pipeline.cluster.runner import Runner
from ecibgen.pipeline.output.workspace import Workspace
from ecibgen.pipeline.planning.advice import advice_on, rarest_first
from ecibgen.pipeline.planning.alignment import align
from ecibgen.pipeline.planning.blending import blend_tones
from ecibgen.pipeline.planning.cells import wanted_cells
from ecibgen.pipeline.planning.check_points import measure_accuracy
from ecibgen.pipeline.planning.comparisons import compare_scenes
from ecibgen.pipeline.planning.editions import Previous, open_previous
from ecibgen.pipeline.planning.gaps import find_gaps
from ecibgen.pipeline.planning.meetings import sample_seams, seam_lines
from ecibgen.pipeline.planning.order import seams_for, stack_scenes, without_hidden
from ecibgen.pipeline.planning.overviews import make_thumbnails, scenes_to_compare
from ecibgen.pipeline.planning.references import open_references
from ecibgen.pipeline.planning.relief import over_terrain
from ecibgen.pipeline.planning.scenes import survey_scenes
from ecibgen.pipeline.planning.seam_facts import describe_seams
from ecibgen.pipeline.planning.settings import frame_settings, packing_of, publication_of, source_settings
from ecibgen.pipeline.planning.shares import Shares, share_ground
from ecibgen.pipeline.planning.sky import Sky, find_clouds
from ecibgen.pipeline.planning.tones import decide_tones
from ecibgen.pipeline.planning.volumes import pack_volumes
from ecibgen.pipeline.planning.zones import ZonePlan, lay_out_zones
from ecibgen.results import SceneAlignment, Seam
from ecibgen.tone.mapping import Tone
from ecibgen.volume.contents import Publication, SourceEntry
from ecibgen.volume.packing import VolumePlan


@dataclass(frozen=True, kw_only=True)
class Plan:
    job: Job
    settings: FrameSettings
    publication: Publication
    previous: Previous
    scenes: list[PlacedScene]
    """Best first."""
    sky: Sky
    thumbnails: dict[int, Thumbnail]
    tones: list[Tone]
    shares: Shares
    zones: Mapping[Zone, ZonePlan]
    volumes: list[VolumePlan]
    gaps: list[Shape]
    alignment: list[SceneAlignment]
    seams: list[Seam]
    warnings: list[str]
    passed_over: list[str]

    @cached_property
    def inherited_sources(self) -> tuple[SourceEntry, ...]:
        """The previous edition's sources that still show."""
        kept, gsd = self.shares.inherited, float(self.job.product.gsd)
        return tuple(source for source in self.previous.sources if not is_sliver(overlap(source.footprint, kept), gsd))


def make_plan(job: Job, notes: tuple[str, ...], produced: str, workspace: Workspace, runner: Runner) -> Plan:
    """`notes` are the warnings from loading the job."""
    product, security, radiometry = job.product, job.security, job.radiometry
    seams, series_warnings = seams_for(job.seams, security.product_series)
    settings, publication = frame_settings(product, security.marking, produced), publication_of(product)
    gsd, bands, area = float(product.gsd), product.bands, area_shape(job.area) if job.area else None
    thumbnails_of = partial(make_thumbnails, radiometry.stretch, bands, gsd, workspace, runner)

    # Survey
    previous = open_previous(job.previous, product, security.marking, runner)
    survey = survey_scenes(source_settings(job), runner)
    stack = stack_scenes(survey.scenes, previous, seams, gsd, runner)
    sky = find_clouds(stack, {}, thumbnails_of, seams, gsd, runner)
    stack = without_hidden(stack, sky.over(stack.scenes), seams, gsd)
    previous = stack.previous
    references = open_references(stack.scenes, job.alignment, radiometry, previous.reference, product, security, runner)

    # Align
    aligned = align(stack.scenes, job.alignment, references.position, gsd, runner)
    cells = wanted_cells(aligned.scenes, area, previous, product.gsd)
    scenes, terrain_warnings = over_terrain(aligned.scenes, cells, job.elevation, runner)
    scenes, check_warnings = measure_accuracy(scenes, job.alignment.check_points)
    sky = sky.moved_with(scenes)
    scenes = sky.over(scenes)

    # Balance and seam
    clear = [clear_ground(placed, gsd, seams.feather) for placed in scenes]
    compared = scenes_to_compare(scenes, (references.tone, previous.reference), radiometry.balance or seams.search)
    thumbnails = thumbnails_of(scenes, compared)
    comparisons = compare_scenes(thumbnails, clear, references.tone, radiometry, gsd, runner)
    toning = decide_tones(scenes, thumbnails, comparisons, {}, radiometry, bands, gsd)
    shares = share_ground(scenes, clear, thumbnails, toning.tones, stack.drawn, previous, seams, gsd, runner)
    lines = seam_lines(shares, gsd)
    meetings = sample_seams(lines, thumbnails, clear, previous.reference, runner)
    tones = blend_tones(thumbnails, toning, meetings, radiometry, gsd, runner)
    seam_facts, seam_warnings = describe_seams(scenes, lines, meetings, thumbnails, tones, aligned.ties, gsd, runner)

    # Pack
    zones = lay_out_zones(cells, scenes, tones, shares, previous, bands)
    volumes = pack_volumes(zones, cells, previous, packing_of(job), settings, publication)

    warnings = [*notes, *series_warnings, *survey.warnings, *references.warnings, *aligned.warnings]
    warnings += [*terrain_warnings, *check_warnings, *seam_warnings, *advice_on(scenes, zones, product)]
    return Plan(
        job=job,
        settings=settings,
        publication=publication,
        previous=previous,
        scenes=scenes,
        sky=sky,
        thumbnails=thumbnails,
        tones=tones,
        shares=shares,
        zones=zones,
        volumes=volumes,
        gaps=find_gaps(merged([previous.coverage, *(placed.footprint for placed in scenes)]), area, gsd),
        alignment=aligned.report,
        seams=seam_facts,
        warnings=rarest_first(warnings),
        passed_over=survey.passed_over + stack.passed_over,
    )
