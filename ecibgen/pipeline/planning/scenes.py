"""Survey every source on the cluster: read its delivery, look it over, and put it on the ground."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TypeVar

from ecibgen.deliveries.delivery import Purpose
from ecibgen.deliveries.discovery import discover
from ecibgen.deliveries.markings import check_aids, declassification_note, lost_caveats, too_high
from ecibgen.deliveries.metadata import lacking
from ecibgen.deliveries.opening import Opened
from ecibgen.deliveries.scenes import in_pixels, make_scene
from ecibgen.deliveries.selection import Choice, choose, without_copies
from ecibgen.deliveries.taking import take
from ecibgen.errors import EcibError, InputError, Problem
from ecibgen.imagery.census import Census, take_census
from ecibgen.imagery.rpc import Rpc
from ecibgen.imagery.scene import Scene
from ecibgen.job.loader import SettingError
from ecibgen.job.schema import Elevation
from ecibgen.job.security import Security
from ecibgen.job.sources import Source
from ecibgen.ortho.placement import PlacedScene, place, possible_ground
from ecibgen.pipeline.cluster.runner import Runner, unwrapped
from ecibgen.pipeline.planning.advice import rarest_first
from ecibgen.terrain.elevation import files_to_open, terrain_catalogue
from ecibgen.terrain.height_files import open_height_file
from ecibgen.terrain.heights import Terrain, TerrainCatalogue

log = logging.getLogger("ecibgen")

MOST_SCENES = 50_000

_MOST_SHOWN = 20

Result = TypeVar("Result")


@dataclass(frozen=True)
class SourceSettings:
    entries: tuple[Source, ...]
    other_uses: set[Path]
    """The rasters that the job names as masks or references."""
    skip_bad: bool
    elevation: Elevation | None
    purpose: Purpose
    security: Security


@dataclass
class Survey:
    settings: SourceSettings
    scenes: list[PlacedScene] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    passed_over: list[str] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)

    def usable(self, results: Iterable[Result | EcibError]) -> list[Result]:
        """The results that are not a bad scene's. Those stop the job in the end, or are warned of."""
        kept = []
        for result in results:
            if isinstance(result, InputError) and self.settings.skip_bad:
                self.warnings += (f"{problem} (left out, as `bad_scenes: skip` asks)" for problem in result.problems)
            elif isinstance(result, InputError):
                self.problems += result.problems
            else:
                kept += unwrapped([result])
        return kept

    def stop_if_wrong(self) -> None:
        if self.problems:
            raise InputError(*dict.fromkeys(self.problems))


def survey_scenes(settings: SourceSettings, runner: Runner) -> Survey:
    survey, catalogue = Survey(settings), None
    choices, unpaired = choose(_opened_images(survey, runner), settings.purpose)
    survey.passed_over += unpaired
    sound = [choice for choice in choices if _meets_the_job(choice, survey)]
    looked_over = survey.usable(runner.all("Surveying scenes", _look_over, sound))
    try:
        catalogue, notes = _terrain([c.image for c in choices], settings.elevation, settings.security, runner)
        survey.warnings += notes
    except InputError as error:
        survey.problems += error.problems
    survey.stop_if_wrong()
    tasks = [(scene, census, _terrain_under(scene, catalogue)) for scene, census, _ in looked_over]
    survey.warnings += (warning for *_, warnings in looked_over for warning in warnings)
    survey.scenes = survey.usable(runner.all("Placing scenes", partial(_place, float(settings.purpose.gsd)), tasks))
    survey.stop_if_wrong()
    if not survey.scenes:
        reasons = survey.warnings or survey.passed_over
        raise SettingError(("sources", "; ".join(["no scene is left to use", *reasons[:10]])))
    for choice in choices:
        log.log(logging.INFO if len(choices) <= _MOST_SHOWN else logging.DEBUG, "Taking %s", _described(choice))
    for count, line in enumerate(rarest_first(survey.passed_over)):
        log.log(logging.INFO if count < _MOST_SHOWN else logging.DEBUG, "Passing over %s", line)
    if len(survey.passed_over) > _MOST_SHOWN:
        log.info("and %d more, which --json and the report list", len(survey.passed_over) - _MOST_SHOWN)
    return survey


def _described(choice: Choice) -> str:
    sharpened = f", sharpening {choice.colour.image.title}" if choice.colour else ""
    day, sensor = choice.facts.acquired or "", choice.facts.sensor or "unknown sensor"
    return f"{choice.image.image.title} ({sensor}, {day[:4]}-{day[4:6]}-{day[6:8]}{sharpened})"


def _opened_images(survey: Survey, runner: Runner) -> list[Opened]:
    settings = survey.settings
    terrain = files_to_open(settings.elevation) if settings.elevation else ()
    found = discover(settings.entries, {*terrain, *settings.other_uses})
    if len(found.requests) > MOST_SCENES:
        message = f"{len(found.requests):,} files match, over the limit of {MOST_SCENES:,}; split the job"
        raise SettingError(("sources", message))
    results = runner.all("Opening scenes", partial(take, settings.purpose), found.requests)
    deliveries = survey.usable([*found.unreadable, *results])
    survey.warnings += [*found.warnings, *(line for taken in deliveries for line in taken.warnings)]
    survey.passed_over += [*found.passed_over, *(line for taken in deliveries for line in taken.passed_over)]
    claimed = {name for taken in deliveries for name in taken.claims}
    own = [
        result
        for taken in deliveries
        for image, result in taken.images
        if taken.claims or image.tiles[0].name not in claimed
    ]
    images, copies = without_copies(survey.usable(own))
    survey.passed_over += copies
    return images


def _meets_the_job(choice: Choice, survey: Survey) -> bool:
    """These are faults of the job, so `bad_scenes: skip` does not excuse them."""
    job, before = survey.settings, len(survey.problems)
    entry, name = choice.image.entry, choice.image.image.title
    faults = lacking(choice.facts)
    if job.purpose.colour and not (choice.image.raster.colour or choice.colour):
        faults.append(
            "has one band and the product is rgb; name its colour with `multispectral`, or set `bands: [1, 1, 1]`"
        )
    survey.problems += (entry.path.place.problem(f"{name} {fault}") for fault in faults)
    if choice.image.image.commercial and not choice.facts.license:
        cause = "it is commercial imagery and has no licence with it, so its frames lack the LICENSE segment"
        survey.warnings.append(f"{name}: {cause}; give the text with `license`, or `defaults.license`")
    for opened in filter(None, (choice.image, choice.colour)):
        image = opened.image
        survey.warnings += (f"{opened.image.title}: {note}" for note in image.notes)
        reasons = {too_high(marking["CLAS"], job.security) for marking in image.markings}
        survey.problems += (Problem(reason, image.path) for reason in sorted(filter(None, reasons)))
        if lost := "; ".join(dict.fromkeys(lost_caveats(image.markings, job.security))):
            if entry.drop_caveats:
                survey.warnings.append(f"{image.path}: the product drops its marking of {lost}, as `drop_caveats` asks")
            else:
                message = f"it is marked with {lost}, and the job is not; add that, or set `drop_caveats: true`"
                survey.problems.append(Problem(message, image.path))
        if note := declassification_note(image.markings, job.security):
            survey.warnings.append(f"{image.path}: {note}")
    return len(survey.problems) == before


def _look_over(choice: Choice) -> tuple[Scene, Census, list[str]]:
    scene, warnings = make_scene(choice)
    clouds = scene.clouds_in_image
    if scene.clouds_on_ground is not None:
        clouds = in_pixels(choice.image, scene.clouds_on_ground.intersection(choice.image.ground))
    return scene, take_census(scene.raster, clouds), warnings


def _place(gsd: float, task: tuple[Scene, Census, Terrain]) -> PlacedScene:
    return place(*task, gsd)


def _terrain_under(scene: Scene, catalogue: TerrainCatalogue | None) -> Terrain:
    if catalogue and scene.needs_terrain and isinstance(scene.position, Rpc):
        return catalogue.under(possible_ground(scene.position, scene.raster.width, scene.raster.height))
    return Terrain((), (0.0, None))


def _terrain(
    images: list[Opened], elevation: Elevation | None, security: Security, runner: Runner
) -> tuple[TerrainCatalogue | None, list[str]]:
    raw = [opened for opened in images if isinstance(opened.position, Rpc) and opened.position.depends_on_height]
    if not raw:
        return None, []
    if elevation is None:
        others = f" and {len(raw) - 1} more have" if len(raw) > 1 else " has"
        message = (
            f"{raw[0].image.title}{others} RPCs, which need the terrain; add `elevation: {{paths: [dem/*.dt2]}}`, "
            "or for flat ground `elevation: {constant: 120, heights: egm96}`"
        )
        raise InputError(raw[0].entry.path.place.problem(message))
    paths = files_to_open(elevation)
    files = unwrapped(runner.all("Opening terrain", open_height_file, paths))
    warnings = check_aids([(file.stamp.path, file.markings) for file in files], security)
    catalogue, notes = terrain_catalogue(elevation, dict(zip(paths, files, strict=True)))
    return catalogue, warnings + notes
