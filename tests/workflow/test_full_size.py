"""The configs of whole observing runs, planned with no network and no mirror."""

import json
import re

import pytest

from support.workflow import BIN, REPOSITORY, command, in_namespace, job_counts, write_config

# Prints what its one child used, which the test process cannot tell apart from its other children.
MEASURE = """import json, resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(json.dumps({"cpu_s": used.ru_utime + used.ru_stime, "peak_mb": used.ru_maxrss / 1e3}))"""


@pytest.mark.slow
@pytest.mark.parametrize("name", ["o3", "o4b", "all-runs"])
def test_a_whole_run_is_planned_in_few_jobs(name, tmp_path):
    config = f"config/{name}.yaml"
    dry_run = (BIN / "snakemake", "-n", "-p", "--profile", "slurm", "--configfile", config)
    words = (*in_namespace("--net"), BIN / "python", "-c", MEASURE, *dry_run, "--config", f"out={tmp_path}")
    printed = command(*words, cwd=REPOSITORY)
    counts, used = job_counts(printed), json.loads(printed.splitlines()[-1])
    assert sum(counts.values()) <= 20_000
    assert sum(counts.values()) - counts["draw"] - counts["inject"] <= 10_000
    assert "checkpoint" not in printed and counts["report"] == 1
    print(f"{sum(counts.values())} jobs: {used}")
    assert used["peak_mb"] < 1000
    # The kernel refuses one argument above 128 kB, and about 2 MB in all.
    assert max(len(word) for word in re.findall(r"'[^'\n]*'", printed)) < 100_000
    assert max(len(line) for line in printed.splitlines()) < 1_000_000

    plan = command("imri-search", "plan", "--config", config, cwd=REPOSITORY)
    planned = {stage: int(count) for stage, count in re.findall(r"^(\w+) +(\d+) +\d+\.\d+", plan, re.M)}
    assert planned.pop("total") == sum(planned.values())
    assert planned | {"publish_injections": 1} == counts


@pytest.mark.slow
@pytest.mark.parametrize(("source", "local"), [("gwosc", True), ("simulation", False)])
def test_strain_is_fetched_on_the_submit_host_only_if_it_is_downloaded(source, local, tmp_path):
    (tmp_path / "Snakefile").write_text(
        f"include: {str(REPOSITORY / 'Snakefile')!r}\nprint('local:', *workflow._localrules)"
    )
    write_config(tmp_path / "span.yaml", {"data": {"source": source, "start": 1240000000, "end": 1240010000}})
    words = (*in_namespace("--net"), BIN / "snakemake", "--list-rules", "--configfile", "span.yaml")
    listed = re.search("local: (.*)", command(*words, cwd=tmp_path))[1].split()
    assert set(listed) == {"known_events", "bank_copy", "publish_injections"} | (
        {"strain", "follow_up"} if local else set()
    )
