import json
import os
import re
import subprocess
import sys

import pytest

from tests.support import ROOT, frames_in, run_cli, texture, tree


def test_plan_and_build_print_one_json_document(shop):
    job = shop.job(shop.raster("a.tif", texture(100, 100)))
    planned = run_cli("plan", job, "--json", "--workers", 0)
    assert planned.returncode == 0 and not shop.out.exists()
    built = run_cli("build", job, "--json", "--workers", 1, "--output", "elsewhere", cwd=shop.directory)
    assert built.returncode == 0 and "Rendering frames: 1 of 1" in built.stderr and "\x1b" not in built.stderr
    (bound,), summary = json.loads(planned.stdout)["volumes"], json.loads(built.stdout)
    (volume,) = summary["volumes"]
    assert (volume["id"], volume["frames"]) == (bound["id"], bound["frames"]) == ("ECIBU45N003EIBX001", 1)
    assert (summary["frames_built"], summary["frames_reused"]) == (1, 0)
    files = [data for name, data in tree(shop.directory / "elsewhere").items() if "/EPF/" in name]
    assert sum(map(len, files)) == volume["bytes"] <= bound["bytes"]


def test_a_path_that_the_locale_cannot_spell_is_still_printed(tmp_path):
    command = [sys.executable, "-m", "ecibgen", "init", tmp_path / "\u5730"]
    result = subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, check=True)
    assert b"\\u5730" in result.stdout


def test_a_wrong_job_gives_status_2_and_no_traceback(shop):
    result = run_cli("build", shop.job("missing.tif", product={"edtion": 2}))
    assert result.returncode == 2 and not result.stdout
    assert re.fullmatch(
        r"error: \S+job.yaml:\d+: .*did you mean edition\?\nerror: \S+:\d+: .*missing.tif.*\n", result.stderr
    )


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_gets_a_progress_bar(shop):
    ours, theirs = os.openpty()
    job = shop.job(shop.raster("a.tif", texture(100, 100)))
    command = [sys.executable, "-m", "ecibgen", "build", job, "--workers", "0"]
    shown = b""
    with subprocess.Popen(command, stderr=theirs, stdout=subprocess.DEVNULL, env=os.environ | {"TERM": "xterm"}):
        os.close(theirs)
        with pytest.raises(OSError, match="Input/output"):
            while chunk := os.read(ours, 4096):
                shown += chunk
    assert re.search(rb"Rendering frames .*\x1b.*1/1.*/s", shown)


def test_no_system_openjpeg_is_needed(tmp_path):
    script = (
        "import ctypes.util, sys\n"
        "ctypes.util.find_library = lambda name: None\n"
        "import ecibgen, glymur\n"
        "ecibgen.build(sys.argv[1], output=sys.argv[2], workers=0)\n"
        "assert glymur.version.openjpeg_version == '0.0.0'\n"
    )
    subprocess.run([sys.executable, "-c", script, ROOT / "configs" / "polar.yaml", tmp_path], check=True)
    assert len(frames_in(tmp_path)) == 2
    assert re.search(r"glymur \S+, OpenJPEG 2\.\S+ \(from the rasterio wheel\)", run_cli("--version").stdout)


def test_the_shell_completes_commands_and_flags():
    def completed(line):
        words = {"COMP_WORDS": line, "COMP_CWORD": str(line.count(" ")), "_ECIBGEN_COMPLETE": "complete_bash"}
        return run_cli(env=os.environ | words).stdout.split()

    assert completed("ecibgen bu") == ["build"] and completed("ecibgen build job.yaml --sch") == ["--scheduler"]


def test_help_imports_nothing_heavy():
    script = "import sys, ecibgen.cli.commands; print({'numpy', 'pydantic', 'distributed'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


def test_the_production_date(shop, monkeypatch):
    path = shop.raster("a.tif", texture(50, 50))
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "1000000000")
    shop.build(path, product={"production_date": None})
    assert shop.frames[0].read_bytes()[25:39] == b"20010909014640"
    monkeypatch.delenv("SOURCE_DATE_EPOCH")
    (begun,) = shop.out.glob(".ecibgen/begun-*")
    begun.rename(begun.with_name("begun-20250102030405"))
    shop.build(path, product={"production_date": None})
    assert shop.frames[0].read_bytes()[25:39] == b"20250102030405"
