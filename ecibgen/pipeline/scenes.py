"""Survey every source on the cluster: open it, look it over, and put it on the ground."""

from functools import partial

from ecibgen.errors import InputError
from ecibgen.job.loader import LoadedJob
from ecibgen.job.schema import Product
from ecibgen.job.security import Security
from ecibgen.ortho.elevation import files_to_open, terrain_catalogue
from ecibgen.ortho.height_files import open_height_file
from ecibgen.ortho.placement import PlacedScene, place, possible_ground
from ecibgen.ortho.terrain import Terrain, TerrainCatalogue
from ecibgen.pipeline.runner import Runner, unwrapped
from ecibgen.sources.census import Census, take_census
from ecibgen.sources.discovery import Candidate, discover
from ecibgen.sources.opening import open_scene
from ecibgen.sources.rpc import Rpc
from ecibgen.sources.scene import Scene


def survey_scenes(loaded: LoadedJob, runner: Runner, warnings: list[str]) -> list[PlacedScene]:
    job = loaded.job
    candidates = discover(job.sources, warnings)
    opened = runner.all("Opening scenes", partial(_open, job.product, job.security), candidates)
    catalogue: TerrainCatalogue | None = None
    failures = [result for result in opened if isinstance(result, InputError)]
    raw = [result[0] for result in opened if isinstance(result, tuple) and isinstance(result[0].position, Rpc)]
    try:
        catalogue = _terrain(loaded, raw, runner, warnings) if raw else None
    except InputError as error:
        failures.append(error)
    unwrapped(failures)
    tasks = []
    for scene, census, notes in unwrapped(opened):
        warnings += (f"{scene.path}: {note}" for note in notes)
        terrain = None
        if catalogue and isinstance(scene.position, Rpc):
            terrain = catalogue.under(possible_ground(scene.position, scene.raster.width, scene.raster.height))
        tasks.append((scene, census, terrain))
    return unwrapped(runner.all("Placing scenes", partial(_place, float(job.product.gsd)), tasks))


def _open(product: Product, security: Security, candidate: Candidate) -> tuple[Scene, Census, list[str]]:
    notes: list[str] = []
    scene = open_scene(candidate, product, security, notes)
    return scene, take_census(scene.raster), notes


def _place(gsd: float, task: tuple[Scene, Census, Terrain | None]) -> PlacedScene:
    return place(*task, gsd)


def _terrain(loaded: LoadedJob, raw: list[Scene], runner: Runner, warnings: list[str]) -> TerrainCatalogue:
    elevation = loaded.job.elevation
    if elevation is None:
        others = f" and {len(raw) - 1} more have" if len(raw) > 1 else " has"
        message = (
            f"{raw[0].path}{others} RPCs, which need the terrain; add `elevation: {{paths: [dem/*.dt2]}}`, "
            "or for flat ground `elevation: {constant: 120, heights: egm96}`"
        )
        raise InputError(loaded.place("sources").problem(message))
    paths = files_to_open(elevation)
    files = unwrapped(runner.all("Opening terrain", open_height_file, paths))
    return terrain_catalogue(elevation, dict(zip(paths, files, strict=True)), warnings)
