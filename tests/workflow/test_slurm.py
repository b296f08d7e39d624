"""The SLURM profile, on a real one-node SLURM that has no job accounting."""

import os
import re
import shutil
import tempfile

import pytest

from imrisearch.config.data import SIMULATION_START
from imrisearch.workflow.stage_table import STAGES
from imrisearch.workflow.wiring import WRAPPER_MB
from support.workflow import (
    BIN,
    REPOSITORY,
    STAND_INS,
    assert_same_tables,
    background,
    command,
    in_namespace,
    need,
    wait_for,
)

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("real search")]

NO_ACCOUNTING = ("--slurm-status-command", "squeue", "--slurm-no-account")
PROMPT = ("--slurm-init-seconds-before-status-checks", "2", "--seconds-between-status-checks", "2")


@pytest.fixture(scope="module")
def cluster():
    """The environment in which SLURM's commands reach the test cluster."""
    need(
        os.geteuid() == 0 and shutil.which("slurmctld") and shutil.which("munged"),
        "root, slurm-wlm and munge",
    )
    in_namespace("--uts")
    # Not under pytest's folder: the path of a socket is limited to about 100 characters.
    with tempfile.TemporaryDirectory(prefix="slurm-") as folder:
        command(REPOSITORY / ".ci/slurm.sh", "start", folder)
        try:
            yield {"PATH": os.pathsep.join([f"{folder}/bin", str(BIN), os.environ["PATH"]])}
        finally:
            command(REPOSITORY / ".ci/slurm.sh", "stop", folder)


def state(cluster, job):
    return command(
        "squeue", "--noheader", "--states=all", f"--jobs={job}", "--format=%T", env=cluster
    ).strip()


def test_a_search_on_slurm_without_sacct_equals_the_local_one(cluster, tiny_config, unbroken, tmp_path):
    out = tmp_path / "sur la grappe é"
    options = ("--configfile", tiny_config, "--config", f"out={out}", *NO_ACCOUNTING, *PROMPT)
    printed = command("snakemake", "candidates", "--profile", "slurm", *options, env=cluster, cwd=REPOSITORY)
    assert_same_tables(out, unbroken)

    jobs = ",".join(re.findall(r"SLURM jobid (\d+)", printed))
    listing = ("--noheader", "--states=all", f"--jobs={jobs}", "--format=%k %C %m %l")
    asked = re.findall(
        r"^rule_(\w+?)(?:_wildcards\S*)? (\d+) (\d+)M (\S+)$", command("squeue", *listing, env=cluster), re.M
    )
    assert {rule for rule, *_ in asked} == {
        "strain",
        "condition",
        "filter",
        "pair",
        "score",
        "rank",
        "collect",
    }
    for rule, cpus, memory_mb, limit in asked:
        assert (int(cpus), int(memory_mb)) == (1, STAGES[rule].memory_mb + WRAPPER_MB)
        assert re.fullmatch(r"[1-5]\d:00", limit)


def test_scancel_and_a_dead_controller_need_no_cleaning_up(cluster, tiny_config, tmp_path):
    out, log = tmp_path / "out", tmp_path / "log"
    strain = f"work/strain/H1/simulation-{SIMULATION_START}-64.h5"
    options = ("--config", tiny_config, "--out", out, strain, *NO_ACCOUNTING, *PROMPT)
    hanging = cluster | STAND_INS | {"STAND_IN_FAULT": "strain:hang"}

    def hanging_job():
        wait_for((out / "hanging.pid").exists)
        (out / "hanging.pid").unlink()
        return command("squeue", "--noheader", "--states=running", "--format=%i %m", env=cluster).split()

    with background("imri-search", "run", "--profile", "slurm", *options, log=log, env=hanging) as controller:
        first, first_memory = hanging_job()
        command("scancel", first, env=cluster)
        retry, retry_memory = hanging_job()
        assert int(retry_memory.rstrip("M")) == 2 * int(first_memory.rstrip("M"))
        controller.kill()
    bystander = command("sbatch", "--parsable", "--hold", "--wrap=true", env=cluster, cwd=out).strip()

    script = REPOSITORY / "profiles/slurm/controller.sbatch"
    command("sbatch", "--wait", f"--output={log}", script, *options, env=cluster | STAND_INS, cwd=tmp_path)
    assert "Cancelling 1 jobs" in log.read_text()
    assert (state(cluster, retry), state(cluster, bystander)) == ("CANCELLED", "PENDING")
    assert (out / strain).is_file()
