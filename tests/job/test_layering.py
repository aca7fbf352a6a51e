"""Shared settings, overrides, the schema and the log."""

import json
from pathlib import Path

import jsonschema
import pytest
import yaml

import ecibgen
from ecibgen import InputError
from ecibgen.job.loader import load_job
from tests.support import ROOT, run_cli, texture


@pytest.fixture
def base(shop):
    shop.raster("shared/a.tif", texture(50, 50))
    return shop.job("a.tif", name="shared/base.yaml", area={"cells": ["45N003E"]})


def test_a_job_extends_others(shop, base, monkeypatch):
    monkeypatch.setenv("SITE", "shared")
    (shop.directory / "marking.yaml").write_text("security: {release: US UK}\nproduct: {edition: 2}")
    (shop.directory / "job.yaml").write_text(
        "extends:\n- ${SITE}/base.yaml\n- marking.yaml\nproduct: {mode: rgb}\narea: {bbox: [3, 45, 4, 46]}"
    )
    job = load_job(shop.directory / "job.yaml").job
    assert (job.product.gsd, job.product.mode, job.product.edition) == (5, "rgb", 2)
    assert (job.security.classification, job.security.release) == ("U", "US UK")
    assert job.area.cells == () and job.sources[0].path.files == (base.with_name("a.tif"),)


def test_a_fault_is_named_in_the_file_that_has_it(shop, base):
    (job := shop.directory / "job.yaml").write_text("extends: shared/base.yaml")
    base.write_text(base.read_text().replace("gsd: 5", "gsd: five"))
    with pytest.raises(InputError, match=r"base\.yaml:4: product\.gsd"):
        load_job(job)
    base.write_text("extends: ../job.yaml")
    with pytest.raises(InputError, match=r"base\.yaml:1: extends: .* in a circle"):
        load_job(job)


@pytest.mark.slow
def test_overrides(shop, base, monkeypatch):
    monkeypatch.chdir(shop.directory)
    overrides = {"product.edition": 7, "sources[1].sensor": "NO", "area": None, "output": "here", "seams.search": False}
    job = load_job(base, overrides={key: json.dumps(value) for key, value in overrides.items()}).job
    assert (job.product.edition, job.sources[0].sensor, job.area, job.seams.search) == (7, "NO", None, False)
    assert job.output == shop.directory / "here"
    planned = run_cli("plan", base, "--workers", 0, "--json", "--set", "product.edition=010")
    assert json.loads(planned.stdout)["volumes"][0]["id"].endswith("010")


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("product.edtion", "--set: product.edtion: unknown key; did you mean edition"),
        ("sources[2].priority", r"no mapping at sources\[2\]"),
        ("product..gsd", "is not a key"),
    ],
)
def test_overrides_that_are_wrong(base, key, message):
    with pytest.raises(InputError, match=message):
        ecibgen.plan(base, overrides={key: 1})


def test_the_schema_takes_our_jobs_and_refuses_wrong_ones(tmp_path):
    validator = jsonschema.Draft202012Validator(json.loads(run_cli("schema").stdout))
    validator.check_schema(validator.schema)
    for path in (*(ROOT / "configs").glob("*.yaml"), ecibgen.init(tmp_path)):
        validator.validate(job := json.loads(json.dumps(yaml.safe_load(path.read_text()), default=str)))
    validator.validate({"extends": "a.yaml", "product": {"edition": 2}, "sources": "a.tif"})
    assert not validator.is_valid(job | {"product": job["product"] | {"mode": "cmyk"}})
    assert not validator.is_valid(job | {"sorces": []}) and not validator.is_valid({"output": "out"})


def test_each_run_has_a_log(shop):
    summary = shop.build(shop.raster("a.tif", texture(50, 50)), product={"standard_date": None})
    text = Path(summary.log).read_text()
    assert Path(summary.log).parent == shop.out / "logs"
    assert "OpenJPEG 2." in text and "warning: TOC.xml's standard_date" in text and "1 frames built" in text
