"""Files of metadata beside an image: RPCs in any vendor's form, Maxar's IMD and XML, and licences."""

import re
from pathlib import Path
from typing import Any

from ecibgen.deliveries.delivery import Delivered, Facts, beside, moment_in, rpc_accuracy
from ecibgen.errors import InputError, Problem
from ecibgen.imagery.datasets import Dataset
from ecibgen.imagery.rpc import Rpc
from ecibgen.imagery.scene import Band, License
from ecibgen.text import number_in, parse_xml, read_text, to_ascii

Pairs = list[tuple[str, str]]
"""Upper-case keys with their values, in the file's order. A group's name is a key with no value."""

_LARGEST_XML = 64 << 20
_RPB_NAMES = {"OFFSET": "_OFF", "SCALE": "_SCALE", "NUMCOEF": "_NUM_COEFF", "DENCOEF": "_DEN_COEFF"}
_LICENSE_NAME = re.compile(r"(licen[cs]e|eula|nextview|enhancedview).*\.txt$", re.IGNORECASE)


def read_xml(path: Path) -> Any:
    try:
        if path.stat().st_size > _LARGEST_XML:
            raise ValueError("it is too large to be metadata")
        return parse_xml(path.read_bytes())
    except ValueError as error:
        raise InputError(Problem(f"{error}; copy it again", path)) from None


def read_pairs(path: Path) -> Pairs:
    """From `key = value;` or `KEY: value` lines, or from XML."""
    if path.suffix.lower() == ".xml":
        return xml_pairs(read_xml(path))
    pairs = re.findall(r"^\s*(\w+)\s*[=:][ \t]*(\([^)]*\)|[^;\n]*)", read_text(path), re.MULTILINE)
    return [
        (v.strip().upper(), "") if key == "BEGIN_GROUP" else (key.upper(), v.strip().strip('"')) for key, v in pairs
    ]


def xml_pairs(*elements: Any) -> Pairs:
    nodes = (node for element in elements for node in element.iter() if isinstance(node.tag, str))
    return [(node.tag.upper(), (node.text or "").strip()) for node in nodes]


def first_values(pairs: Pairs) -> dict[str, str]:
    return dict(reversed(pairs))


def read_rpc_file(path: Path) -> tuple[Rpc, Facts]:
    root = read_xml(path) if path.suffix.lower() == ".xml" else None
    if root is not None and (model := root.find(".//Global_RFM")) is not None:
        parts = model.xpath("Inverse_Model | GroundtoImage_Values | RFM_Validity")
        # DIMAP 2 (Pleiades, SPOT 6 and 7) counts pixels from 1; DIMAP 3 (Pleiades Neo) from 0.
        neo = model.find("GroundtoImage_Values") is not None or root.xpath("//METADATA_FORMAT[@version >= 3]")
        return Rpc.from_fields(first_values(xml_pairs(*parts)), first_pixel=0 if neo else 1), Facts()
    values = first_values(read_pairs(path) if root is None else xml_pairs(*root.xpath("//RPB")))
    for axis in ("LINE", "SAMP", "LAT", "LONG", "HEIGHT"):
        values |= {axis + ours: values[axis + theirs] for theirs, ours in _RPB_NAMES.items() if axis + theirs in values}
    values |= {f"ERR_{kind}": values[f"ERR{kind}"] for kind in ("BIAS", "RAND") if f"ERR{kind}" in values}
    return Rpc.from_fields(values), rpc_accuracy(values)


def lone_dimap_rpc(path: Path, dataset: Dataset) -> Path | None:
    """The directory's one RPC_ file, if the image is all of its scene or says where in the scene it lies."""
    files = [file for file in path.parent.iterdir() if re.fullmatch(r"RPC_.*\.XML", file.name.upper())]
    if len(files) != 1:
        return None
    values = first_values(read_pairs(files[0]))
    width, height = (number_in(values.get(name), 1, 1e7) or 0 for name in ("LAST_COL", "LAST_ROW"))
    whole = abs(width - dataset.width) <= 1 and abs(height - dataset.height) <= 1
    return files[0] if whole or not dataset.transform.is_identity else None


def is_maxar_xml(path: Path) -> bool:
    with path.open("rb") as file:
        return path.suffix.lower() == ".xml" and b"<isd" in file.read(512)


def add_maxar_metadata(image: Delivered) -> None:
    """From the .IMD or .XML file of the same name. They say more than GDAL passes on."""
    stem = image.path.stem
    file = beside(image.path, f"{stem}.IMD", f"{stem}.XML")
    if file is None or (file.suffix.lower() == ".xml" and not is_maxar_xml(file)):
        return
    pairs = read_pairs(file)
    values = first_values(pairs)

    def mean(name: str, low: float, high: float) -> float | None:
        return number_in(values.get(f"MEAN{name}", values.get(name)), low, high)

    elevation, cover = mean("SATEL", 0, 90), mean("CLOUDCOVER", 0, 1)
    across, along = mean("COLLECTEDCOLGSD", 0.01, 1000), mean("COLLECTEDROWGSD", 0.01, 1000)
    facts = Facts(
        acquired=moment_in(values.get("FIRSTLINETIME"), values.get("EARLIESTACQTIME")),
        sensor=values.get("SATID"),
        license=license_beside(file),
        off_nadir=mean("OFFNADIRVIEWANGLE", 0, 90),
        sun_azimuth=mean("SUNAZ", 0, 360),
        sun_elevation=mean("SUNEL", -90, 90),
        cloud_cover=cover and 100 * cover,
        incidence=elevation and 90 - elevation,
        captured_gsd=(across, along) if across and along else None,
    )
    names = [key[5:] for key, value in pairs if key.startswith("BAND_") and not value]
    image.bands = image.bands or [Band("PAN" if name == "P" else name[:5]) for name in names]
    if image.rpc is None and (rpb := beside(file, f"{stem}.RPB") or (file if "LINEOFFSET" in values else None)):
        image.rpc, accuracy = read_rpc_file(rpb)
        facts |= accuracy
        image.files.append(rpb)
    # Only Basic (1B) and Ortho Ready (2A over one height) products still have their relief.
    level = f"{values.get('PRODUCTLEVEL', '')} {values.get('IMAGEDESCRIPTOR', '')}".upper()
    correction = values.get("DEMCORRECTION", "").upper()
    if image.rectified is None and (correction or level.strip()):
        raw = correction in ("BASE ELEVATION", "NONE") if correction else re.search(r"1[AB]|OR2A|ORSTANDARD", level)
        image.rectified = not raw
    # The file's date fills in for a NITF header's; GDAL's own reading of it is coarser than ours.
    image.facts = image.facts | facts if image.commercial else facts | image.facts
    image.files.append(file)


def license_beside(path: Path) -> License | None:
    files = sorted(file for file in path.parent.iterdir() if _LICENSE_NAME.search(file.name) and file.stat().st_size)
    return read_license(files[0]) if files else None


def read_license(path: Path, title: str = "") -> License:
    try:
        text = to_ascii(read_text(path)).strip("\n")
    except ValueError as error:
        raise InputError(Problem(str(error), path)) from None
    if not text.strip():
        raise InputError(Problem("the licence is empty; fill it in, or remove `license`", path))
    return License(title, text)
