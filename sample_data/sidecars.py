"""Write RPCs and metadata in the text forms that vendors deliver."""

from collections.abc import Mapping
from pathlib import Path

from rasterio.rpc import RPC

_AXES = ("line", "samp", "lat", "long", "height")
POLYNOMIALS = ("line_num", "line_den", "samp_num", "samp_den")


def write_rpb(path: Path, rpc: RPC, bias: float, random: float) -> None:
    lines = ['SpecId = "RPC00B";', "BEGIN_GROUP = IMAGE", f"\terrBias = {bias};", f"\terrRand = {random};"]
    for part, name in (("off", "Offset"), ("scale", "Scale")):
        lines += [f"\t{axis}{name} = {getattr(rpc, f'{axis}_{part}')};" for axis in _AXES]
    for polynomial in POLYNOMIALS:
        terms = ",\n\t\t\t".join(f"{term:+.9E}" for term in getattr(rpc, f"{polynomial}_coeff"))
        lines.append(f"\t{polynomial[:4]}{polynomial[5:].title()}Coef = (\n\t\t\t{terms});")
    path.write_text("\n".join([*lines, "END_GROUP = IMAGE", "END;", ""]))


def write_imd(path: Path, bands: str, product: Mapping[str, object], image: Mapping[str, object]) -> None:
    lines = [f"{key} = {value};" for key, value in product.items()]
    for band in bands:
        lines += [f"BEGIN_GROUP = BAND_{band}", "\tabsCalFactor = 1.0e-02;", f"END_GROUP = BAND_{band}"]
    lines += ["BEGIN_GROUP = IMAGE_1", *(f"\t{key} = {value};" for key, value in image.items()), "END_GROUP = IMAGE_1"]
    path.write_text("\n".join([*lines, "END;", ""]))
