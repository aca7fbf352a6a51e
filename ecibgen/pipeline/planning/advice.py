"""Warnings about the plan as a whole."""

import re
from collections import Counter
from collections.abc import Mapping

from ecibgen.arc.grid import Zone
from ecibgen.job.schema import Product
from ecibgen.ortho.placement import PlacedScene
from ecibgen.pipeline.planning.zones import ZonePlan
from ecibgen.text import first_of

_NOTABLY_COARSER = 1.1


def advice_on(scenes: list[PlacedScene], zones: Mapping[Zone, ZonePlan], product: Product) -> list[str]:
    gsd, used, warnings = float(product.gsd), set[str](), []
    for plan in zones.values():
        used |= {plan.layers[index].placed.name for index in set().union(*plan.frames.values())}
    for placed in scenes:
        if placed.name not in used:
            warnings.append(f"{placed.scene.path}: it lies outside the area, and is not used")
        elif placed.gsd > _NOTABLY_COARSER * gsd:
            warnings.append(
                f"{placed.scene.path}: its {placed.gsd:.3g} m pixels are coarser than the product's {gsd:g} m"
            )
    if vague := [
        placed for placed in scenes if placed.scene.metadata.relative_accuracy is None and placed.name in used
    ]:
        warnings.append(
            f"{first_of([placed.scene.path for placed in vague])}: ACCHZB will give no relative "
            "accuracy, which conforms, but which GDAL misreads; set `accuracy.relative` if you know it"
        )
    if product.standard_date is None:
        warnings.append("TOC.xml's standard_date is 0001-01-01; set product.standard_date from MIL-PRF-32466A's cover")
    return warnings


def rarest_first(warnings: list[str]) -> list[str]:
    """What is said of a thousand files alike must not bury what is said of one."""
    causes = {warning: re.sub(r"[0-9.]+", "", warning.split(": ", 1)[-1]) for warning in warnings}
    counts = Counter(causes.values())
    return sorted(causes, key=lambda warning: counts[causes[warning]])
