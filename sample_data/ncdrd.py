"""Write simulated commercial NITF datasets from the tables of STDI-0006. jbpy lays out the file, GDAL compresses it.

It shares no code with ecibgen, so that it can test ecibgen's reader.
"""

import io
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jbpy
import numpy as np
import rasterio
import shapefile
from jbpy.core import UnknownTre, des_subheader_factory
from numpy.typing import NDArray
from rasterio.rpc import RPC

Tres = Sequence[tuple[str, str]]
Ring = Sequence[Sequence[float]]

PAN = (("M", ""),)
BGRN = (("B", "480"), ("G", "545"), ("R", "660"), ("N", "830"))


@dataclass
class Image:
    pixels: NDArray[Any]
    """Bands x rows x columns."""
    bands: Sequence[tuple[str, str]] = PAN
    """IREPBAND and ISUBCAT."""
    tres: Tres = ()
    overflow: Tres = ()
    quality: int | None = None
    """JPEG 2000 at this per cent of the size, 100 being lossless; None for no compression."""
    fields: Mapping[str, Any] = field(default_factory=dict)


def rpc00b(rpc: RPC, bias: float = 0, random: float = 0) -> tuple[str, str]:
    def coefficient(value: float) -> str:
        mantissa, exponent = f"{value if abs(value) > 1e-9 else 0:+.6E}".split("E")
        return f"{mantissa}E{int(exponent):+}"

    offsets = (
        f"{rpc.line_off:06.0f}{rpc.samp_off:05.0f}{rpc.lat_off:+08.4f}{rpc.long_off:+09.4f}{rpc.height_off:+05.0f}"
    )
    scales = f"{rpc.line_scale:06.0f}{rpc.samp_scale:05.0f}{rpc.lat_scale:+08.4f}{rpc.long_scale:+09.4f}"
    terms = (*rpc.line_num_coeff, *rpc.line_den_coeff, *rpc.samp_num_coeff, *rpc.samp_den_coeff)
    return (
        "RPC00B",
        f"1{bias:07.2f}{random:07.2f}{offsets}{scales}{rpc.height_scale:+05.0f}{''.join(map(coefficient, terms))}",
    )


def csdida(product: str, time: str = "20250614101500", platform: str = "WV02") -> tuple[str, str]:
    month = ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"][int(time[4:6]) - 1]
    return "CSDIDA", f"{time[6:8]}{month}{time[:4]}{platform}01000NA{product}0000{time}{time}0001NN{'1.0':10}"


def csexra(sensor: str, inches: float, obliquity: float, sun: tuple[float, float], feet: int) -> tuple[str, str]:
    sizes = f"{inches:05.1f}" * 4 + "N/A  " * 3 + "090.0"
    angles = f"000.000{obliquity:06.3f}100.00099{sun[0]:07.3f}{sun[1]:+07.3f}"
    return "CSEXRA", f"{sensor:6}36900.00000000002.000000{sizes}02047000100001000{angles}N/A{feet:03}{feet:03}"


def csccga(sensor: str, cell: int, shape: tuple[int, int]) -> tuple[str, str]:
    return "CSCCGA", f"{sensor:18}{sensor:6}000000100001{cell:07}{cell:05}{shape[0]:07}{shape[1]:05}"


def cloud_grid(cells: NDArray[np.bool_], sensor: str, cell: int) -> Image:
    fields = {"IID1": "CC", "IREP": "NODISPLY", "ICAT": "CLOUD", "IDLVL": 999}
    return Image(255 * cells[None].astype(np.uint8), (("", ""),), [csccga(sensor, cell, cells.shape)], fields=fields)


def _shapes(use: str, rings: Sequence[Ring]) -> tuple[bytes, bytes]:
    """A CSSHPA's subheader fields and its data."""
    files = {name: io.BytesIO() for name in ("shx", "shp", "dbf")}
    with shapefile.Writer(**files) as writer:
        writer.field("ID", "N")
        for index, ring in enumerate(rings):
            points = [list(point) for point in ring]
            writer.poly([points if shapefile.is_cw([*points, points[0]]) else points[::-1]])
            writer.record(index)
    files["dbf"].getbuffer()[1:4] = bytes([125, 1, 1])
    header, data = f"{use:25}{'POLYGON':10}" + f"{'PAN':18}" * (use == "CLOUD_SHAPES"), b""
    for name, file in files.items():
        header, data = f"{header}{name.upper()}{len(data):06}", data + file.getvalue()
    return header.encode(), data


def _image_data(image: Image, bits: int) -> bytes:
    if image.quality is None:
        return image.pixels.astype(image.pixels.dtype.newbyteorder(">")).tobytes()
    count, height, width = image.pixels.shape
    options = {
        "codec": "J2K",
        "quality": image.quality,
        "reversible": image.quality == 100,
        "nbits": bits,
        "ycc": False,
    }
    with rasterio.MemoryFile(ext=".j2k") as file:
        with file.open("JP2OpenJPEG", width, height, count, dtype=image.pixels.dtype, resolutions=5, **options) as out:
            out.write(image.pixels)
        return file.read()


def _append(sequence: Any, tres: Tres) -> None:
    for tag, text in tres:
        tre = UnknownTre(tag)
        tre["TREL"].value, tre["TREDATA"].value = len(text), text.encode()
        sequence.append(tre)


def _set(group: Any, values: Mapping[str, Any]) -> None:
    for name, value in values.items():
        group[name].value = value


def _describe(subheader: Any, image: Image, number: int) -> bytes:
    count, height, width = image.pixels.shape
    bits = 8 if image.pixels.dtype == np.uint8 else 11
    block = (min(1024, width), min(1024, height)) if image.quality else (width, height)
    values = {"IID1": f"{'P' if count == 1 else 'M'}1", "IDATIM": "20250614101500", "ISCLAS": "U", "ISCLSY": "US"}
    values |= {"NROWS": height, "NCOLS": width, "PVTYPE": "INT", "ABPP": bits, "PJUST": "R", "IDLVL": number}
    values |= {"IREP": "MONO", "ICAT": "VIS"} if count == 1 else {"IREP": "MULTI", "ICAT": "MS"}
    values |= {"IC": "C8", "COMRAT": "N080" if image.quality == 100 else "V020"} if image.quality else {"IC": "NC"}
    values |= {"NBANDS": count, "IMODE": "B", "NBPP": bits if image.quality else 8 * image.pixels.itemsize}
    values |= {
        "NPPBH": block[0],
        "NPPBV": block[1],
        "NBPR": math.ceil(width / block[0]),
        "NBPC": math.ceil(height / block[1]),
    }
    for band, (shown, wavelength) in enumerate(image.bands, 1):
        values |= {f"IREPBAND{band:05}": shown or None, f"ISUBCAT{band:05}": wavelength or None}
    _set(subheader, {**values, **image.fields})
    if image.tres or image.overflow:
        subheader["IXSHDL"].value = 3 + sum(11 + len(text) for _, text in image.tres)
        if image.tres:
            _append(subheader["IXSHD"], image.tres)
    return _image_data(image, bits)


def write_dataset(
    path: Path,
    images: Sequence[Image],
    tres: Tres = (),
    *,
    license: tuple[str, str] | None = None,
    outlines: Sequence[Ring] = (),
    clouds: Sequence[Ring] = (),
    fields: Mapping[str, Any] | None = None,
) -> Path:
    nitf, contents = jbpy.Jbp(), []
    header = nitf["FileHeader"]
    shapes = [_shapes(use, rings) for use, rings in (("IMAGE_SHAPE", outlines), ("CLOUD_SHAPES", clouds)) if rings]
    overflowing = [number for number, image in enumerate(images, 1) if image.overflow]
    values = {"OSTAID": "SIMULATED", "FSCLAS": "U", "FSCLSY": "US", "NUMI": len(images), "NUMT": int(bool(license))}
    _set(header, {**values, "NUMDES": len(overflowing) + len(shapes), **(fields or {})})
    if tres:
        header["XHDL"].value = 3 + sum(11 + len(text) for _, text in tres)
        _append(header["XHD"], tres)
    for number, (segment, image) in enumerate(zip(nitf["ImageSegments"], images, strict=True), 1):
        contents.append((segment["Data"], _describe(segment["subheader"], image, number)))
    for segment in nitf["TextSegments"]:
        text = {"TEXTID": "LICENSE", "TXTDT": "20250101000000", "TXTITL": license[0], "TSCLAS": "U", "TXTFMT": "STA"}
        _set(segment["subheader"], text)
        contents.append((segment["Data"], license[1].replace("\n", "\r\n").encode()))
    extensions = list(nitf["DataExtensionSegments"])
    for index, (segment, number) in enumerate(zip(extensions, overflowing, strict=False), 1):
        segment.set_subheader(des_subheader_factory("TRE_OVERFLOW", 1))
        _set(segment["subheader"], {"DESCLAS": "U", "DESOFLW": "IXSHD", "DESITEM": number})
        _append(segment["DESDATA"], images[number - 1].overflow)
        nitf["ImageSegments"][number - 1]["subheader"]["IXSOFL"].value = index
    for segment, (own, data) in zip(extensions[len(overflowing) :], shapes, strict=True):
        _set(segment["subheader"], {"DESID": "CSSHPA DES", "DESCLAS": "U", "DESSHL": len(own), "DESSHF": own})
        contents.append((segment["DESDATA"], data))
    for placeholder, data in contents:
        placeholder.size = len(data)
    nitf.finalize()
    header["FDT"].value = "20250615000000"
    with path.open("wb") as file:
        nitf.dump(file)
        for placeholder, data in contents:
            file.seek(placeholder.get_offset())
            file.write(data)
    return path
