"""Local jobs are forks of one loaded process. The stages are stand-ins."""

import json
import signal
import sys
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest

from imrisearch.config.data import SIMULATION_START
from imrisearch.workflow._forking import SOCKET_VARIABLE
from support.workflow import STAND_INS, background, command, wait_for

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Only Linux forks its jobs.")
JOB = ("python", "-m", "imrisearch.workflow.stage", "strain", "--output", "strain", "written")
OWNER = f"""
import os, time
from imrisearch.workflow._forking import start_server
start_server()
print(os.environ[{SOCKET_VARIABLE!r}], flush=True)
time.sleep(120)
"""


def has_ended(process):
    return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE


@contextmanager
def server(folder):
    """Yield the process that owns a server, and the environment of its jobs."""
    with background("python", "-c", OWNER, log=folder / "address", env=STAND_INS) as owner:
        address = wait_for(lambda: (folder / "address").read_text().strip(), 60)
        yield owner, {SOCKET_VARIABLE: address}


@contextmanager
def hanging_job(folder, environment):
    hanging = environment | {"STAND_IN_FAULT": "strain:hang"}
    with background(*JOB, log=folder / "log", env=hanging, cwd=folder) as launcher:
        mark = folder / "hanging.pid"
        yield launcher, psutil.Process(int(wait_for(lambda: mark.exists() and mark.read_text(), 60)))


def test_a_job_has_its_own_folder_environment_output_and_status(tmp_path):
    with server(tmp_path) as (_, environment):
        # Only the server knows the stand-ins, so only it can have run these.
        command(*JOB, env=environment, cwd=tmp_path)
        printed = command(*JOB, env=environment | {"STAND_IN_FAULT": "strain:fail"}, cwd=tmp_path, fails=True)
    assert len(json.loads((tmp_path / "written").read_text())) == 64
    assert printed.splitlines()[-2:] == ["line 99", "Error: the stand-in was told to fail."]


def test_without_its_server_a_job_runs_by_itself(tmp_path):
    command(*JOB, env=STAND_INS | {SOCKET_VARIABLE: str(tmp_path / "gone")}, cwd=tmp_path)
    assert (tmp_path / "written").is_file()


@pytest.mark.parametrize("killed", ["launcher", "job", "server", "owner"])
def test_no_process_outlives_one_that_it_depends_on(killed, tmp_path):
    (tmp_path / "work").mkdir()
    with server(tmp_path) as (owner, environment), hanging_job(tmp_path, environment) as (launcher, job):
        assert job.parent().parent().pid == owner.pid
        {"launcher": launcher, "job": job, "server": job.parent(), "owner": owner}[killed].kill()
        wait_for(lambda: has_ended(job), 60)
        assert launcher.wait(60) == (-signal.SIGKILL if killed == "launcher" else 128 + signal.SIGKILL)
        assert killed == "launcher" or "killed by signal 9" in (tmp_path / "log").read_text()
        if killed == "owner":
            wait_for(lambda: not Path(environment[SOCKET_VARIABLE]).parent.exists(), 60)


def test_snakemakes_record_of_a_job_has_the_forks_cost(tmp_path):
    words = "--set", f"data.end={SIMULATION_START + 64}", "--out", tmp_path, "data"
    command("imri-search", "run", *words, env=STAND_INS)
    [table], [cost] = tmp_path.glob("logs/strain/H1/*.tsv"), tmp_path.glob("work/costs/strain/*H1.json")
    row = dict(zip(*(line.split("\t") for line in table.read_text().splitlines()), strict=True))
    record = json.loads(cost.read_text())
    assert float(row["cpu_time"]) == record["cpu_s"]
    assert float(row["max_rss"]) * 2**20 == pytest.approx(record["peak_mb"] * 1e6, rel=1e-3)
