"""A scene as one zone uses it."""

from dataclasses import dataclass

from ecibgen.arc.grid import Zone
from ecibgen.arc.shapes import Shape, to_zone
from ecibgen.ortho.placement import PlacedScene
from ecibgen.ortho.sampling import Sampling
from ecibgen.tone.mapping import Tone

_EDGE_ALLOWANCE = 8  # pixels of the scene or of the product, whichever are larger


@dataclass(frozen=True)
class Layer:
    placed: PlacedScene
    tone: Tone
    sampling: Sampling
    region: Shape
    """The footprint in zone pixels."""
    reach: Shape
    """A little more than the region. Nothing is drawn beyond it, where a model might fold back into the image."""
    claim: Shape
    """The part within its seamlines. Elsewhere it shows only where the scene that has the claim has no pixel."""
    inherited: bool = False
    """Whether it is imagery of the previous edition."""


def layer_in(zone: Zone, placed: PlacedScene, tone: Tone, claim: Shape, *, inherited: bool = False) -> Layer | None:
    region = to_zone(placed.footprint, zone)
    if region.is_empty:
        return None
    sampling = Sampling.choose(placed.scene.raster, placed.model, zone, region)
    allowance = _EDGE_ALLOWANCE * max(1, placed.gsd / float(zone.gsd))
    reach = region.simplify(allowance / 4).buffer(allowance, join_style="mitre", mitre_limit=2)
    return Layer(placed, tone, sampling, region, reach, to_zone(claim, zone), inherited)
