"""Align, balance and seam the scenes that are in question, against those that stand."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

from ecibgen.arc.shapes import Shape, merged
from ecibgen.job.picture import Seams
from ecibgen.job.schema import Job
from ecibgen.mosaic.claims import clear_ground
from ecibgen.pipeline.cluster.runner import Runner
from ecibgen.pipeline.output.fingerprint import fingerprint
from ecibgen.pipeline.output.workspace import Workspace
from ecibgen.pipeline.planning.alignment import align
from ecibgen.pipeline.planning.blending import blend_tones
from ecibgen.pipeline.planning.cells import wanted_cells
from ecibgen.pipeline.planning.comparisons import compare_scenes
from ecibgen.pipeline.planning.editions import Previous
from ecibgen.pipeline.planning.meetings import sample_seams, seam_lines
from ecibgen.pipeline.planning.order import Stack, without_hidden
from ecibgen.pipeline.planning.overviews import make_thumbnails, scenes_to_compare
from ecibgen.pipeline.planning.references import open_references
from ecibgen.pipeline.planning.relief import over_terrain, refuse_plain_gaps
from ecibgen.pipeline.planning.seam_facts import describe_seams
from ecibgen.pipeline.planning.shares import Shares, share_ground
from ecibgen.pipeline.planning.sky import find_clouds, inherited_cloud
from ecibgen.pipeline.planning.standing import Decisions, Question, Shown, spliced
from ecibgen.pipeline.planning.tones import decide_tones


def decide(
    stack: Stack, question: Question, job: Job, seams: Seams, area: Shape | None, workspace: Workspace, runner: Runner
) -> tuple[Decisions, set[Path]]:
    """Every scene that shows, with the seams and warnings that are new; and the thumbnails that were read."""
    product, radiometry, previous, standing = job.product, job.radiometry, stack.previous, question.standing
    gsd, bands = float(product.gsd), product.bands
    thumbnails_of = partial(make_thumbnails, radiometry.stretch, bands, gsd, workspace, runner)
    near = [placed for placed in stack.scenes if placed.name in question.fresh or placed.name in question.beside]
    if not near:
        return Decisions(shown=standing), set()

    refuse_plain_gaps([placed for placed in near if placed.name not in standing], area, previous, product.gsd, runner)

    # Find cloud, and what it leaves hidden
    stack = replace(stack, scenes=[standing[p.name].placed if p.name in standing else p for p in near])
    sky = find_clouds(stack, thumbnails_of, seams, gsd, runner)
    stack = without_hidden(stack, sky.over(stack.scenes), seams, gsd)
    fresh, fixed = ([p for p in stack.scenes if (p.name in standing) is stands] for stands in (False, True))
    references = open_references(
        stack.scenes, job.alignment, radiometry, previous.reference, product, job.security, runner
    )

    # Align
    position = references.position.with_standing(fixed if job.alignment.tie_points else [])
    aligned = align(fresh, job.alignment, position, gsd, runner)
    cells = wanted_cells(aligned.scenes, area, previous, product.gsd) if fresh else {}
    fresh, terrain_warnings = over_terrain(aligned.scenes, cells, area, job.elevation, runner)
    moved = {placed.name: placed for placed in fresh}
    scenes = [moved.get(placed.name, placed) for placed in stack.scenes]
    sky = sky.moved_with(scenes)
    scenes, names = sky.over(scenes), [placed.name for placed in scenes]
    held = {index: standing[name].tone for index, name in enumerate(names) if name in standing}

    # Balance
    clear = [clear_ground(placed, gsd, seams.feather) for placed in scenes]
    compared = scenes_to_compare(scenes, (references.tone, previous.reference), radiometry.balance or seams.search)
    thumbnails = thumbnails_of(scenes, compared)
    previous = replace(previous, cloud=inherited_cloud(thumbnails, previous, seams, gsd, runner))
    # Tones are never matched to the edition's cloud.
    alike = [g.difference(previous.cloud[n]) if n in previous.cloud else g for n, g in zip(names, clear, strict=True)]
    comparisons = compare_scenes(thumbnails, alike, references.tone, radiometry, gsd, runner)
    toning = decide_tones(scenes, thumbnails, comparisons, held, radiometry, bands, gsd)

    # Seam
    shares = share_ground(scenes, clear, thumbnails, toning.tones, stack.drawn, previous, seams, gsd, runner)
    claims = spliced(dict(zip(names, shares.claims, strict=True)), question)
    lines = seam_lines(Shares([claims[name] for name in names], inherited_ground(previous, claims)), gsd)
    lines = {(i, j): line for (i, j), line in lines.items() if i not in held or (j is not None and j not in held)}
    meetings = sample_seams(lines, thumbnails, alike, previous.reference, runner)
    tones = blend_tones(thumbnails, toning, meetings, radiometry, gsd, runner)
    at = [names.index(placed.name) for placed in fresh] if held else range(len(names))
    ties = {(at[i], at[j]): points for (i, j), points in aligned.ties.items()}
    seam_facts, seam_warnings = describe_seams(scenes, lines, meetings, thumbnails, tones, ties, gsd, runner)

    shown = {name: replace(one, claim=claims[name]) for name, one in standing.items()}
    alignments = {item.scene: item for item in aligned.report}
    for name, placed, tone in zip(names, scenes, tones, strict=True):
        cloud, doubtful = sky.found.get(name), sky.doubtful.get(name)
        if name in standing:
            cloud = merged(filter(None, [cloud, shown[name].cloud])) or None
            shown[name] = replace(shown[name], placed=placed, cloud=cloud, doubtful=doubtful)
        else:
            origin = fingerprint([placed, tone, claims[name]])
            shown[name] = Shown(
                placed=placed,
                tone=tone,
                claim=claims[name],
                cloud=cloud,
                doubtful=doubtful,
                alignment=alignments[name],
                origin=origin,
            )
    read = (placed for reference in (references.position, references.tone) for placed in reference.scenes)
    decisions = Decisions(
        references=tuple(stamp for placed in read for stamp in placed.scene.raster.stamps),
        shown=shown,
        seams=tuple(seam_facts),
        warnings=(*references.warnings, *aligned.warnings, *terrain_warnings, *seam_warnings),
    )
    return decisions, {thumbnail.path for thumbnail in thumbnails.values()} | sky.files


def inherited_ground(previous: Previous, claims: Mapping[str, Shape]) -> Shape:
    """What keeps the previous edition's imagery."""
    return merged([previous.coverage.difference(merged(claims.values()))] if previous.frames else [])
