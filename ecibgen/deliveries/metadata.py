"""A scene's metadata: the job's word first, then the delivery's. Nothing is invented."""

import re
from dataclasses import replace

from ecibgen.deliveries.delivery import Delivered, Facts
from ecibgen.deliveries.readers.sidecars import read_license
from ecibgen.imagery.scene import Band, Metadata
from ecibgen.job.sources import Source
from ecibgen.text import read_text, to_ascii

_NAME_SIZE = 8  # SNSPSB's PLTFM and INS
_SHORT_NAMES = {
    r"WORLDVIEW0?(\d)": r"WV0\1",
    r"QUICKBIRD0?2?": "QB02",
    r"GEOEYE0?1": "GE01",
    r"PLEIADESNEO(\d?)": r"PNEO\1",
    r"PLEIADES(1[AB])": r"PHR\1",
    r"SENTINEL(2[A-D]?)": r"S\1",
}


def known_facts(image: Delivered, entry: Source) -> Facts:
    license = image.facts.license
    if entry.license:
        license = read_license(entry.license)
        if license.text != read_text(entry.license).expandtabs(4).strip("\n"):
            image.notes.append(
                f"the accents and symbols of {entry.license.name} are transliterated, since LICENSE takes ASCII"
            )
    if license and entry.license_title:
        license = replace(license, title=entry.license_title)
    stated = Facts(
        acquired=entry.acquired,
        absolute_accuracy=entry.accuracy.absolute if entry.accuracy else None,
        relative_accuracy=entry.accuracy.relative if entry.accuracy else None,
        sensor=entry.sensor,
        instrument=entry.instrument,
        license=license,
        off_nadir=entry.off_nadir,
        sun_azimuth=entry.sun_azimuth,
        sun_elevation=entry.sun_elevation,
        cloud_cover=entry.cloud_cover,
    )
    found = replace(
        image.facts,
        sensor=None if entry.sensor else _short(image.facts.sensor, "sensor", image.notes),
        instrument=None if entry.instrument else _short(image.facts.instrument, "instrument", image.notes),
        # The job's accuracy replaces the delivery's whole, and its angle the delivery's two.
        relative_accuracy=None if entry.accuracy else image.facts.relative_accuracy,
        incidence=image.facts.incidence if entry.off_nadir is None else None,
    )
    return stated | found


def _short(name: str | None, key: str, notes: list[str]) -> str | None:
    """A vendor's name as it fits SNSPSB: whole, without its punctuation, or by its usual code. Never cut short."""
    text = " ".join(to_ascii(name or "").split())
    if len(text) <= _NAME_SIZE:
        return text or None
    bare = re.sub(r"[^A-Z0-9]", "", text.upper())
    for pattern, code in _SHORT_NAMES.items():
        if match := re.fullmatch(pattern, bare):
            return match.expand(code)
    if len(bare) > _NAME_SIZE:
        notes.append(
            f"its {key}, {text!r}, is longer than SNSPSB's 8 characters and is left out; give a short one with `{key}`"
        )
    return bare if len(bare) <= _NAME_SIZE else None


def lacking(facts: Facts) -> list[str]:
    """What must be added to the job before a scene can be used."""
    date = "does not say when it was taken; add `acquired: YYYY-MM-DD`"
    accuracy = "does not state its accuracy; add `accuracy: {absolute: CE90 in metres}`"
    return [date] * (not facts.acquired) + [accuracy] * (not facts.absolute_accuracy)


def metadata_of(name: str, facts: Facts, bands: list[Band]) -> Metadata:
    return Metadata(name=name, bands=tuple(bands[:99]), **vars(facts))
