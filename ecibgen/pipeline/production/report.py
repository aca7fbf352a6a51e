"""Write a build's report, or a plan's preview."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from functools import partial
from pathlib import Path

import numpy as np
import yaml

from ecibgen.frame.small_picture import PICTURE_SIDE
from ecibgen.nitf.security import banner
from ecibgen.pipeline.cluster.runner import Runner, unwrapped
from ecibgen.pipeline.cluster.versions import versions
from ecibgen.pipeline.output.directory import Output
from ecibgen.pipeline.output.frame_store import FrameStore
from ecibgen.pipeline.output.workspace import Workspace
from ecibgen.pipeline.planning.gaps import describe_gaps
from ecibgen.pipeline.planning.plan import Plan
from ecibgen.pipeline.production.build import Built
from ecibgen.pipeline.production.preview import preview_sheets
from ecibgen.pipeline.production.source_facts import describe_source
from ecibgen.pipeline.production.volume_facts import VolumeFacts
from ecibgen.report.page import page
from ecibgen.report.sheets import SHEET_SIDE, Sheet, data_url, sheets_of, side_for


def write_report(
    document: Mapping[str, object], plan: Plan, built: Built | None, workspace: Workspace, runner: Runner
) -> Path:
    """Without `built`, it is a preview. Returns the page's path."""
    output, describer = Output(plan.job.output), VolumeFacts(plan, built)
    frames = [describer.frames_of(volume) for volume in plan.volumes]
    side = side_for(sum(map(len, frames)), PICTURE_SIDE if built else SHEET_SIDE)
    by_volume = [sheets_of(own, side) for own in frames]
    sheets = [sheet for own in by_volume for sheet in own]
    if built:
        urls = unwrapped(runner.all("Drawing report", partial(_assembled, output.frames), sheets))
    else:
        urls = preview_sheets(plan, sheets, workspace, runner)
    url_of = dict(zip(sheets, urls, strict=True))
    described = [
        describer.describe(volume, {sheet: url_of[sheet] for sheet in own})
        for volume, own in zip(plan.volumes, by_volume, strict=True)
        if own or (built and built.failures)
    ]
    kind, settings = "report" if built else "preview", json.loads(json.dumps(document))
    facts = {
        "kind": kind,
        **_verdict(plan, built),
        "classification": plan.job.security.classification,
        "marking": banner(plan.job.security.marking),
        "errors": built.failures if built else [],
        "warnings": plan.warnings,
        "media": plan.job.media.name,
        "volumes": [volume for volume, _ in described],
        "gaps": list(map(asdict, describe_gaps(plan.gaps))),
        "sources": [asdict(describe_source(placed)) for placed in plan.scenes],
        "passed_over": plan.passed_over,
        "timings": {stage: round(seconds, 2) for stage, seconds in runner.timings.items()},
        "versions": versions(),
        "job": settings,
    }
    output.write_beside(f"{kind}.json", json.dumps(facts).encode())
    job_text = yaml.safe_dump(settings, sort_keys=False, allow_unicode=True)
    return output.write_beside(f"{kind}.html", page(facts | {"job_text": job_text}, [d for _, d in described]))


def _verdict(plan: Plan, built: Built | None) -> dict[str, str]:
    if built is None:
        statement = "Drawn from overviews, before any frame is rendered. It shows tone, seams and gaps, not sharpness."
        return {"verdict": "preview", "statement": statement}
    if built.failures:
        statement = f"The build failed. {len(built.volumes)} of {len(plan.volumes)} volumes were written."
        return {"verdict": "failed", "statement": statement}
    count = len(built.volumes)
    subject = "The volume is complete and passes" if count == 1 else f"All {count} volumes are complete and pass"
    advice = " Read the warnings before signing." if plan.warnings else ""
    return {"verdict": "conforms", "statement": f"{subject} validation against MIL-PRF-32466A.{advice}"}


def _assembled(store: FrameStore, sheet: Sheet) -> str:
    window = sheet.window
    pixels = np.zeros((window.height, window.width, 3), np.uint8)
    for frame in sheet.frames:
        pixels[sheet.place_of(frame).slices_in(window)] = store.picture(frame, sheet.side)
    return data_url(pixels)
