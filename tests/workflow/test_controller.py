"""What the controller says, and how it guards its folder. The stages are stand-ins."""

import re

import psutil
import pytest

from imrisearch.config.data import SIMULATION_START
from support.workflow import REPOSITORY, STAND_INS, background, command, job_counts, wait_for

SHORT = ("--set", f"data.end={SIMULATION_START + 64}")


def with_fault(fault):
    return STAND_INS | {"STAND_IN_FAULT": fault}


@pytest.mark.slow
def test_a_failed_job_shows_the_end_of_its_log(tmp_path):
    words = ("imri-search", "run", *SHORT, "--out", tmp_path, "--cores", "1", "data")
    printed = command(*words, env=with_fault("strain:fail"), fails=True)
    assert "line 99" in printed and "line 50" not in printed
    assert re.search(r"Failed: strain \w+ \S+ Error: the stand-in was told to fail", printed)


def test_a_run_shows_progress_warnings_and_where_its_results_are(tmp_path):
    out = tmp_path / "résultats (1) d'été $HOME"
    printed = command(
        "imri-search",
        "run",
        *SHORT,
        "--out",
        out,
        "--set",
        "ranking.vetoes=hard",
        env=with_fault("condition:warn"),
    )
    assert re.search(r"\[ *\d+%\] \d+ of 13 jobs, about \d+ s left", printed)
    assert printed.count("Warning: the stand-in was told to warn.") == 1
    assert printed.rstrip().endswith(str(out / "report/index.html"))
    logs = sorted(out.glob("logs/**/*.log"))
    assert len(logs) == 13 and all(log.with_suffix(".tsv").is_file() for log in logs)


@pytest.mark.slow
def test_a_folder_in_use_is_refused_until_its_controller_dies(tmp_path):
    out = tmp_path / "out"
    words = ("imri-search", "run", *SHORT, "--out", out)
    with background(*words, log=tmp_path / "log", env=with_fault("filter:hang")) as controller:
        job = psutil.Process(
            int(wait_for(lambda: (out / "hanging.pid").exists() and (out / "hanging.pid").read_text()))
        )
        assert f"in use by process {controller.pid}" in command(*words, env=STAND_INS, fails=True)
        assert "in use" in command("imri-search", "clean", out, "--yes", fails=True)
        assert "filter" in job_counts(command(*words, "-n"))
        controller.kill()
        command(*words, env=STAND_INS)
        assert not job.is_running() or job.status() == psutil.STATUS_ZOMBIE
    assert (out / "report/index.html").is_file()
    assert not list(out.rglob(".partial-*"))


@pytest.mark.slow
def test_with_a_database_asked_for_a_moved_search_still_knows_its_settings(tmp_path):
    words = ("imri-search", "run", *SHORT, "data", "--persistence-backend", "db", "--out")
    assert "--persistence-backend is ignored" in command(*words, tmp_path / "out", env=STAND_INS)
    moved = (tmp_path / "out").rename(tmp_path / "moved")
    assert "Nothing to be done" in command(*words, moved, env=STAND_INS)
    assert job_counts(command(*words, moved, "-n", "--set", "data.simulation.drift=0.1"))["strain"] == 2


def test_bare_snakemake_plans_the_demo_through_to_rates(tmp_path):
    printed = command("snakemake", "-n", "--snakefile", REPOSITORY / "Snakefile", cwd=tmp_path)
    assert {"strain", "filter", "rates", "report"} <= set(job_counts(printed))
    assert (tmp_path / "results/demo").is_dir()


def test_snakemake_itself_refuses_a_repeated_key(tmp_path):
    (tmp_path / "twice.yaml").write_text("seed: 1\nseed: 2\n")
    words = ("snakemake", "--snakefile", REPOSITORY / "Snakefile", "--configfile", "twice.yaml")
    printed = command(*words, cwd=tmp_path, fails=True)
    assert "line 2: `seed` is also set on line 1" in printed and "Traceback" not in printed


@pytest.mark.slow
def test_a_new_folder_plans_with_either_command(tmp_path):
    folder = tmp_path / "my search"
    command("imri-search", "init", folder)
    (folder / "config/search.yaml").write_text("name: edited\n")
    assert "exists already" in command("imri-search", "init", folder, fails=True)
    assert (folder / "config/search.yaml").read_text() == "name: edited\n"
    options = ("-n", "--profile", "slurm", "--configfile", "config/demo.yaml")
    counts = job_counts(command("imri-search", "run", *options, cwd=folder))
    assert job_counts(command("snakemake", *options, cwd=folder)) == counts | {"search": 1}
