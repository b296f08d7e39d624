"""The examples of the released manuals and of today's that need no finished search."""

import shutil

import numpy as np
import pytest

from imrisearch.cli.main import parser
from imrisearch.simulation.glitch_shapes import ARCHES
from imrisearch.simulation.recorded_glitches import read_recorded
from support.campaigns import made_up_injections, made_up_noise, ranked
from support.manual import RELEASED, follow, steps
from support.reports import write_plain
from support.workflow import REPOSITORY, command
from testbed.coherent_pairs import make_pairs


def both(page):
    return pytest.mark.parametrize("page", [f"{RELEASED}/{page}.txt", f"docs/{page}.md"])


@both("coherent-score")
def test_the_coherent_score(page):
    assert follow(page, **make_pairs(0, ["signal"], (22, 33, 44)))["score"][0] > 0


@both("rates")
def test_a_population_of_ones_own(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    random = np.random.default_rng(0)
    search = ranked(made_up_injections(random, 500), *made_up_noise(random))
    injections = search.injections | {"z": random.uniform(0, 0.5, 500)}
    write_plain("OUT/injections.parquet", injections, "injections")
    assert follow(page)["result"].vt[0] > 0


@pytest.mark.slow
@pytest.mark.parametrize("page", [f"{RELEASED}/data.txt", "docs/simulation.md"])
def test_simulating_and_recording_glitches(page, shared_data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(shared_data / "strain/GW191230_180458", "STRAIN_DIR")
    shutil.copy(shared_data / "tables/gwtc_events.csv", "events.csv")
    (tmp_path / "benchmarks").symlink_to(REPOSITORY / "benchmarks")
    assert {glitch.kind for glitch in follow(page, command)["glitches"]} <= {"tomte", ARCHES}
    assert read_recorded("glitches.npz") and (tmp_path / "glitches.png").is_file()


@pytest.mark.parametrize("page", ["bank", "cluster", "validation"])
def test_the_commands_of_long_runs_are_understood(page):
    commands = [words[1:] for words in steps(f"{RELEASED}/{page}.txt") if words[0] == "imri-search"]
    assert commands
    for words in commands:
        options, targets = parser().parse_known_args(words)
        assert set(targets) <= {"bank"}
        assert all((REPOSITORY / path).is_file() for path in getattr(options, "config", []))
