"""The component images of a multi-image scene, in its own file or in files beside it."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

from ecibgen.deliveries.delivery import Reading
from ecibgen.deliveries.readers.nitf_dataset import NitfDataset, SubImage, is_nitf
from ecibgen.errors import FormatError
from ecibgen.nitf.fields import Record, number
from ecibgen.nitf.file import Segment
from ecibgen.nitf.mitoca import parse_corner

_MOST_NAMED = 10


@dataclass(frozen=True)
class Component:
    image: SubImage
    corners: list[tuple[float, float]] | None
    sensor: str


def components(dataset: NitfDataset, looks: tuple[int, ...], reading: Reading) -> list[Component]:
    """Those of the wanted looks. `reading` claims the others and the composites, so that none is taken on its own."""
    volumes = _volumes(dataset)
    elsewhere = any(volume["COMPONENTS_FLAG"] != "1" for volume in volumes)
    by_id = _by_id([*(_neighbours(dataset) if elsewhere else ()), dataset])
    found, missing = [], []
    for volume in volumes:
        scene = volume["SCENE_ID"]
        composites = [by_id.get(_key(scene + volume[f"{kind}_COMPOSITE_ID"])) for kind in ("LOOK", "VOLUME")]
        reading.claims |= {owner.name_of(segment) for owner, segment in filter(None, composites)}
        for entry in volume["components"]:
            located = _indexed(dataset, volume, entry) or by_id.get(_key(scene + entry["COMPONENT_ID"]))
            if located:
                reading.claims.add(located[0].name_of(located[1]))
            if looks and number(volume, "LOOK_INSTANCE") not in looks:
                continue
            if located is None:
                missing.append((scene + entry["COMPONENT_ID"]).strip())
                continue
            corners = [corner for i in (1, 2, 3, 4) if (corner := parse_corner(entry[f"COMPONENT_CORNER_{i}"]))]
            image = SubImage(located[0], [located[1]])
            found.append(Component(image, corners if len(corners) == 4 else None, volume["SENSOR_ID"].strip()))
    names = ", ".join(missing[:_MOST_NAMED]) + ", ..." * (len(missing) > _MOST_NAMED)
    if missing and not found:
        raise ValueError(
            f"none of its component images is in it or beside it ({names}); its composite is only an overview"
        )
    if missing:
        reading.notes.append(f"{len(missing)} of its component images are neither in it nor beside it: {names}")
    elif not found:
        present = sorted({number(volume, "LOOK_INSTANCE") for volume in volumes})
        reading.notes.append(f"it has none of the looks that the job asks for, only {present}")
    return found


def _key(identifier: str) -> str:
    return identifier.replace(" ", "").upper()


def _by_id(datasets: list[NitfDataset]) -> dict[str, tuple[NitfDataset, Segment]]:
    """A reduced copy may share its image's ID (C.4.1), so the largest counts; of equals, the last."""
    pairs = [(dataset, segment) for dataset in datasets for segment in _less_composites(dataset)]
    pairs.sort(key=lambda pair: number(pair[1].fields, "NROWS"))
    # The tactical image ID is the first 40 characters of IID2.
    return {
        _key(segment.fields["IID2"][:length]): (dataset, segment) for dataset, segment in pairs for length in (40, 80)
    }


def _volumes(dataset: NitfDataset) -> list[Record]:
    return [tre.fields() for tre in dataset.file.tres if tre.tag == "MITOCA"]


def _less_composites(dataset: NitfDataset) -> list[Segment]:
    levels = {volume[f"{kind}_COMPOSITE_INDEX"] for volume in _volumes(dataset) for kind in ("LOOK", "VOLUME")}
    return [segment for segment in dataset.images if segment.fields["IDLVL"] not in levels]


def _neighbours(dataset: NitfDataset) -> Iterator[NitfDataset]:
    for path in sorted(dataset.path.parent.iterdir()):
        with suppress(OSError, FormatError):  # a damaged neighbour shows as a missing component
            if path != dataset.path and path.is_file() and is_nitf(path):
                yield NitfDataset.open(path)


def _indexed(dataset: NitfDataset, volume: Record, entry: Record) -> tuple[NitfDataset, Segment] | None:
    if volume["COMPONENTS_FLAG"] != "1" or "ISH_INDEX" not in entry:
        return None
    by_level = volume["COMPONENT_INDEX_TYPE"] == "1"
    for count, segment in enumerate(dataset.images, 1):
        if (number(segment.fields, "IDLVL") if by_level else count) == number(entry, "ISH_INDEX"):
            return dataset, segment
    return None
