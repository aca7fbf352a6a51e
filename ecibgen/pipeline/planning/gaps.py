"""Ground that the job wants and no scene shows."""

import numpy as np
import shapely

from ecibgen.arc.grid import METRES_PER_DEGREE, Floats
from ecibgen.arc.shapes import Shape, polygons
from ecibgen.results import Gap

_LEAST_PIXELS = 100


def square_kilometres(shape: Shape) -> float:
    """On a sphere, through its cylindrical equal-area map."""

    def equal_area(lon: Floats, lat: Floats) -> tuple[Floats, Floats]:
        return lon, np.degrees(np.sin(np.radians(lat)))

    square_degrees = shapely.transform(shapely.segmentize(shape, 0.5), equal_area, interleaved=False).area
    return float(square_degrees * (METRES_PER_DEGREE / 1000) ** 2)


def find_gaps(coverage: Shape, area: Shape | None, gsd: float) -> list[Shape]:
    """Largest first. Without an area, the gaps are the holes in what the scenes cover."""
    if area is None:
        area = shapely.union_all([shapely.Polygon(part.exterior) for part in polygons(coverage)])
    least = _LEAST_PIXELS * (gsd / 1000) ** 2
    gaps = [part for part in polygons(area.difference(coverage)) if square_kilometres(part) >= least]
    return sorted(gaps, key=square_kilometres, reverse=True)


def describe_gaps(gaps: list[Shape]) -> tuple[Gap, ...]:
    return tuple(Gap(square_kilometres(gap), gap.bounds) for gap in gaps)
