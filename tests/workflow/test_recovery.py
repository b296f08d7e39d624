"""A real, small search that is broken in some way resumes, and gives the tables of an unbroken one."""

import shlex
import shutil

import psutil
import pytest

from imrisearch import tables
from imrisearch.config.data import SIMULATION_START
from support.workflow import BIN, assert_same_tables, background, command, in_namespace, wait_for

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("real search")]


def running_stage(controller, stage):
    """Return the process that Snakemake started for a stage, once it has handed its work to a fork."""

    def found():
        assert controller.poll() is None, "the run ended first"
        for child in psutil.Process(controller.pid).children(recursive=True):
            try:
                if child.cmdline()[3:5] == ["imrisearch.workflow.stage", stage] and child.net_connections(
                    "unix"
                ):
                    return child
            except psutil.NoSuchProcess:
                continue
        return None

    return wait_for(found)


def test_every_stage_works_with_no_network(tiny_config, unbroken, tmp_path):
    out = shutil.copytree(unbroken, tmp_path / "out")
    rest = ("--set", "ranking.vetoes=soft", "--set", "injections={count: 6, model: IMRPhenomXPHM}")
    command(*in_namespace("--net"), BIN / "imri-search", "run", "--config", tiny_config, *rest, "--out", out)
    candidates = tables.read_table(out / "candidates.parquet")
    assert candidates["gps"][0] == pytest.approx(SIMULATION_START + 40.25, abs=0.1)
    assert (out / "rates.csv").is_file() and (out / "report/index.html").is_file()


def test_the_same_command_resumes_after_a_job_and_the_controller_are_killed(tiny_config, unbroken, tmp_path):
    out = tmp_path / "out"
    words = ("imri-search", "run", "--config", tiny_config, "--out", out, "candidates")
    with background(*words, log=tmp_path / "first.log") as controller:
        running_stage(controller, "filter").kill()
        assert controller.wait() != 0
    assert "Failed: filter" in (tmp_path / "first.log").read_text()
    conditioned = {path: path.stat().st_mtime_ns for path in out.glob("work/conditioned/*/*.h5")}

    with background(*words, log=tmp_path / "second.log") as controller:
        running_stage(controller, "score")
        controller.kill()
    # What a job leaves if it dies between making its file and filling it.
    for folder in out.glob("work/main/scored/*"):
        (folder / "0.parquet").write_bytes(b"PAR1")
    command(*words)
    assert_same_tables(out, unbroken)
    assert conditioned and all(path.stat().st_mtime_ns == written for path, written in conditioned.items())


def test_the_same_command_resumes_after_a_full_disk(tiny_config, unbroken, tmp_path):
    (tmp_path / "disk").mkdir()
    run = shlex.join([str(BIN / "imri-search"), "run", "--config", str(tiny_config), "--out", "disk/out"])
    # With nothing to spare the controller fails, and with a little a job does.
    script = f"""set -e
        mount -t tmpfs -o size=200m none disk
        {run} bank
        for spare_kb in 0 400; do
            fallocate -l $(($(df --output=avail -k disk | tail -1) - spare_kb))k disk/filler
            if {run} candidates > $spare_kb.log 2>&1; then exit 1; fi
            rm disk/filler
        done
        {run} candidates
        cp disk/out/*.parquet ."""
    command(*in_namespace("--mount"), "bash", "-c", script, cwd=tmp_path)
    for log in ("0.log", "400.log"):
        assert any(word in (tmp_path / log).read_text() for word in ("is full", "No space left"))
    assert_same_tables(tmp_path, unbroken)
