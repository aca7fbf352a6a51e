"""Scenes that are gone or unreadable, though the job has not given them up."""

from collections.abc import Collection
from pathlib import Path

from ecibgen.deliveries.folders import Gathered
from ecibgen.imagery import storage
from ecibgen.pipeline.planning.scenes import SavedSurvey, Survey, Surveyed


def absent_scenes(survey: Survey, earlier: SavedSurvey, published: Collection[str]) -> dict[str, Surveyed]:
    """By their titles. One that no volume shows is not missed, nor is one whose name another file has taken."""
    present = {scene.placed.name for scene in survey.scenes.values()}
    return {
        title: scene
        for title, scene in earlier.scenes.items()
        if title not in survey.scenes and scene.placed.name in published and scene.placed.name not in present
        if _is_still_wanted(scene.placed.scene.path, survey)
    }


def _is_still_wanted(file: Path, survey: Survey) -> bool:
    entries = [entry for entry in survey.settings.entries if file.is_relative_to(entry.path.root)]
    if file in survey.sound or (entries and all(Gathered(e.path, e.exclude).is_excluded(file) for e in entries)):
        return False
    if file in survey.matched:
        return True
    try:
        is_there = storage.is_file(file)
    except (OSError, ValueError):
        is_there = False
    # A product may lie below the one file that an entry names.
    return not is_there and any(not entry.path.named or entry.path.files[0].parent != file.parent for entry in entries)
