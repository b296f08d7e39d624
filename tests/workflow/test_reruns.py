"""Which rules an edit reruns. The stages are stand-ins, since only the wiring is at stake."""

import json
import re
import shutil

import pytest

from imrisearch.config.data import SIMULATION_START
from imrisearch.config.model import Config
from imrisearch.workflow.layout import Layout
from support.workflow import STAND_INS, command, job_counts, write_config

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("reruns")]

CHUNK_S = 2048
BASE = {
    "data": {"end": SIMULATION_START + 4 * CHUNK_S},
    "jobs": {"chunk_s": CHUNK_S},
    "injections": {"count": 10, "model": "IMRPhenomXPHM"},
}
RATES = {"rates", "report"}
INJECTIONS = {"inject", "rank_injections", "publish_injections", "export"} | RATES
RANK = {"rank", "collect", "follow_up", "rank_injections", "publish_injections", "export"} | RATES
SCORE = {"score"} | RANK | INJECTIONS
PAIR = {"pair"} | SCORE
FILTER = {"filter", "train"} | PAIR
CONDITION = {"condition", "draw"} | FILTER
STRAIN = {"strain"} | CONDITION
BANK = {"bank_samples", "bank_clusters", "bank_place", "bank_finish", "bank_join", "check_waveforms"}
EDITS = {
    "name=Another title": {"report"},
    "detectors=[L1, H1]": CONDITION - {"condition"},
    "singles=true": PAIR | {"draw"},
    "modes=[22, 33]": FILTER,
    "modes=[22]": CONDITION,
    "known_events=gwosc": RANK | {"known_events"},
    "seed=1": STRAIN,
    "data.simulation.drift=0.1": STRAIN,
    "data.download.attempts=3": set(),
    "bank.placement.max_templates=500": BANK | CONDITION,
    "conditioning.safe_snr=25": CONDITION,
    "filtering.threshold_offset=1": FILTER,
    "coincidence.slides=4000": PAIR,
    "scoring.effective_samples=80": SCORE | {"train"},
    "training.signals_per_hour=100": RANK | {"train"},
    "ranking.bank_weights=equal": RANK,
    "injections.count=20": INJECTIONS | {"draw"},
    "rates.width=0.2": RATES,
    "follow_up.seed=1": RATES | {"follow_up"},
    "report.table_rows=10": {"report"},
    "studies.waveforms=100": set(),
    "jobs.memory_factor=2": set(),
    "jobs.slide_blocks=2": PAIR - {"inject"},
}


def run(folder, *words, **options):
    words = ("imri-search", "run", "--config", folder / "base.yaml", "--out", folder / "out", *words)
    return command(*words, env=STAND_INS | options.pop("env", {}), **options)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reruns")
    write_config(folder / "base.yaml", BASE)
    run(folder)
    return folder


@pytest.fixture
def copy(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "copy")


def test_every_section_is_edited():
    assert {re.split("[.=]", edit)[0] for edit in EDITS} == set(Config.model_fields) - {"out"}


@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_reruns_exactly_the_stages_that_it_affects(finished, edit):
    assert set(job_counts(run(finished, "-n", "--set", edit))) == EDITS[edit]


def test_a_reformatted_config_in_a_moved_folder_runs_nothing(copy):
    text = f"""# Reordered, dotted, in other notation, and with a default spelt out.
injections: {{model: "IMRPhenomXPHM", count: 1e1}}
jobs.chunk_s: {CHUNK_S}.0
coincidence:
    timing_error_s: 5e-3
ranking:
data: {{end: {BASE["data"]["end"]}}}
"""
    (copy / "base.yaml").write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    printed = run(copy)
    assert "Nothing to be done" in printed
    assert str(copy / "out/report/index.html") in printed


def test_the_saved_config_runs_nothing(finished):
    assert "Nothing to be done" in command(
        "imri-search", "run", "-n", "--config", finished / "out/resolved-config.json"
    )


def test_a_longer_span_refilters_only_the_new_chunk_and_its_neighbour(finished):
    printed = run(finished, "-n", "--set", f"data.end={SIMULATION_START + 5 * CHUNK_S}")
    filtered = set(re.findall(r"output: work/main/triggers/simulation-(\d+)", printed))
    assert filtered == {str(SIMULATION_START + index * CHUNK_S) for index in (3, 4)}
    assert job_counts(printed)["strain"] == 2


def test_the_comparison_repeats_nothing_of_the_main_search(finished):
    printed = run(finished, "-n", "-p", "--set", "injections.compare_22=true")
    assert set(re.findall(r"output: work/(\w+)/", printed)) == {"22"}
    assert set(re.findall(r'"modes": (\[.*?\])', printed.partition("rule report")[0])) == {"[22]"}


def test_forcing_a_rule_and_stopping_at_one(finished):
    assert set(job_counts(run(finished, "-n", "-R", "score"))) == SCORE - {"inject"}
    assert set(job_counts(run(finished, "-n", "-R", "filter", "--until", "pair"))) == {"filter", "pair"}


def test_a_new_method_version_reruns_its_stage(finished):
    script = (
        "import dataclasses; from imrisearch.cli.main import main\n"
        "from imrisearch.workflow.stage_table import STAGES\n"
        "STAGES['rank'] = dataclasses.replace(STAGES['rank'], method=STAGES['rank'].method + 1); main()"
    )
    printed = command("python", "-c", script, "run", "-n", "--config", finished / "out/resolved-config.json")
    assert set(job_counts(printed)) == RANK


def test_an_edited_noise_curve_file_reruns_its_reader(copy):
    curve = copy / "future.txt"
    edit = ("--set", "rates.projections=[{name: next, noise_curve: future.txt, years: 1}]")
    curve.write_text("".join(f"{f} 1e-23\n" for f in range(5, 2100, 5)))
    run(copy, *edit)
    curve.write_text(curve.read_text().replace("1e-23", "2e-23"))
    assert set(job_counts(run(copy, "-n", *edit))) == RATES


def test_clean_keeps_the_results_and_edits_are_still_seen(copy):
    assert "Nothing was deleted" in command("imri-search", "clean", copy / "out")
    assert (copy / "out/work/strain").is_dir()
    command("imri-search", "clean", copy / "out", "--yes")
    assert not (copy / "out/work/strain").exists()
    assert "Nothing to be done" in run(copy)
    assert set(job_counts(run(copy, "-n", "--set", "ranking.bank_weights=equal"))) == RANK
    command("imri-search", "clean", copy / "out", "--all", "--yes")
    assert "Nothing to be done" in run(copy)
    assert set(job_counts(run(copy, "-n", "--set", "data.simulation.drift=0.1"))) == STRAIN
    assert set(job_counts(run(copy, "candidates", "-n", "--set", "ranking.bank_weights=equal"))) == {
        "rank",
        "collect",
        "candidates",
    }


def test_results_without_their_record_are_not_taken_as_current(copy):
    shutil.rmtree(copy / "out/.snakemake")
    assert "--forceall" in run(copy, "--set", "filtering.threshold_offset=1", fails=True)
    assert set(job_counts(run(copy, "-n", "--forceall"))) >= STRAIN


def test_a_new_cut_counts_no_job_of_the_old_one(copy):
    run(copy, "candidates", "--set", f"jobs.chunk_s={4 * CHUNK_S}")
    layout = Layout.from_json(next((copy / "out/.snakemake/layouts").iterdir()).read_text())
    records = [json.loads(path.read_text()) for path in (copy / "out/work/costs/filter").iterdir()]
    assert len(records) == len(layout.jobs["filter"]) == 1
