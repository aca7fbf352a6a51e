"""While planning, find the ground under a scene that its elevation models do not cover."""

import math

import numpy as np
import shapely

from ecibgen.arc.grid import Zone, wrap_longitude
from ecibgen.arc.shapes import Shape, from_zone
from ecibgen.errors import InputError, Problem
from ecibgen.imagery.tiles import TileCache
from ecibgen.ortho.models import RpcModel
from ecibgen.ortho.placement import PlacedScene
from ecibgen.terrain.ground import Patch, inside
from ecibgen.terrain.heights import Origin

_NEGLIGIBLE = 0.01
_ASSUMED_LE90 = (1, 30)  # half the spacing of the posts, within these
_SAMPLES_ACROSS = (128, 1024)


def check_terrain(
    placed: PlacedScene, zone: Zone, region: Shape, constant_accuracy: float | None
) -> tuple[float, list[str]]:
    """Raise if any of a region in zone pixels has no height. Returns the heights' LE90, and notes on them."""
    if not isinstance(placed.model, RpcModel) or region.is_empty:
        return 0.0, []
    terrain = placed.model.terrain
    left, top, right, bottom = region.bounds
    side = max(right - left, bottom - top)
    post = min((surface.spacing for surface, _ in terrain.models), default=math.inf) / float(zone.gsd)
    patch = Patch.around(zone, region.bounds, side / np.clip(2 * side / post, *_SAMPLES_ACROSS))
    origins = terrain.origins(patch, TileCache())
    shapely.prepare(region)
    wanted = inside(region, patch)
    share = np.bincount(origins[wanted], minlength=len(Origin)) / max(wanted.sum(), 1)
    if share[Origin.MISSING]:
        rows, columns = np.nonzero(wanted & (origins == Origin.MISSING))
        x, y = ((columns + patch.window.left + 0.5) * patch.pixel, (rows + patch.window.top + 0.5) * patch.pixel)
        lon, lat = zone.to_lonlat(x, y)
        west, east = wrap_longitude([lon.min(), lon.max()])
        message = (
            f"no elevation model covers {_percent(share[Origin.MISSING])} of it, between latitudes {lat.min():.4f} "
            f"and {lat.max():.4f} and longitudes {west:.4f} and {east:.4f}; add one to `elevation.paths`, "
            "or give that ground a height with `elevation.constant`"
        )
        raise InputError(Problem(message, placed.scene.path))
    notes = []
    if share[Origin.FILLED]:
        notes.append(f"{_percent(share[Origin.FILLED])} of it lies on voids in the elevation model, which are filled")
    if share[Origin.CONSTANT] and terrain.models:
        notes.append(
            f"{_percent(share[Origin.CONSTANT])} of it lies beyond the elevation models, at `elevation.constant`"
        )
    ground = from_zone(region, zone, 10)
    files = [file for surface, _ in terrain.models for file, _ in surface.files]
    errors, assumed = [], []
    for file in files:  # in order of preference, for as long as any ground is left
        if ground.intersection(file.extent).area > _NEGLIGIBLE * ground.area:
            errors.append(file.accuracy or float(np.clip(file.spacing / 2, *_ASSUMED_LE90)))
            if not file.accuracy:
                assumed.append(errors[-1])
            if not share[Origin.FILLED] and file.extent.covers(ground):
                break
    if share[Origin.CONSTANT] > _NEGLIGIBLE:
        errors.append(constant_accuracy or placed.model.rpc.height[1] / 2)
        if not constant_accuracy:
            assumed.append(errors[-1])
    if assumed and max(assumed) == max(errors):
        notes.append(
            f"its terrain's error is not stated, and is taken as {max(assumed):.3g} m; set `elevation.accuracy` (LE90)"
        )
    return max(errors, default=0.0), notes


def _percent(share: float) -> str:
    return f"{share:.1%}" if share >= 0.001 else "under 0.1%"
