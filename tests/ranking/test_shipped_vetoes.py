"""The soft vetoes of searches that are too short to train their own."""

import numpy as np
import pytest

from imrisearch.config.data import DEMO_SIGNALS
from imrisearch.config.search import RankingConfig
from imrisearch.ranking._shipped import shipped_vetoes
from imrisearch.ranking.events import detector_statistics
from imrisearch.ranking.soft import BLOCK_S
from imrisearch.ranking.store import read_scored
from imrisearch.simulation.signals import merger_times
from imrisearch.tables import concatenate, take
from support.stages import Search
from testbed.searching import few_templates, shipped

MODES = (22, 33, 44)


def test_they_serve_only_the_bank_modes_and_inputs_that_they_were_trained_for():
    assert shipped_vetoes(shipped(MODES), RankingConfig()).trained, "run validation/train_vetoes.py"
    assert not shipped_vetoes(shipped((22, 33)), RankingConfig())
    assert not shipped_vetoes([few_templates(bank, 20) for bank in shipped(MODES)], RankingConfig())
    assert not shipped_vetoes(shipped(MODES), RankingConfig(glitch_hypothesis=False))
    assert not shipped_vetoes(shipped(MODES), RankingConfig(precession=False))


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    return Search(tmp_path_factory.mktemp("demo"), {}).run()


@pytest.mark.slow
@pytest.mark.xdist_group("demo")
def test_the_demos_signals_come_first_and_the_summary_names_the_vetoes(demo):
    first = np.sort(demo.table("candidates")["gps"][: len(DEMO_SIGNALS)])
    np.testing.assert_allclose(first, merger_times(demo.config.data.simulation, "H1"), atol=0.15)
    assert demo.summary["vetoes"] == "soft" and "the shipped ones" in " ".join(demo.summary["notes"])


@pytest.mark.slow
@pytest.mark.xdist_group("demo")
def test_they_tell_the_demos_glitches_from_its_signals_at_any_time(demo):
    events = concatenate(read_scored(demo.each("scored")))
    events = take(events, events["fit_rho2"][:, 1] > 80)
    vetoes, tests = shipped_vetoes(shipped(MODES), RankingConfig()), detector_statistics(events, 1)
    times = events["merger"][:, 1]
    ratio = vetoes.log_ratio(tests, events["bank"], times)
    is_signal = np.abs(times[:, None] - merger_times(demo.config.data.simulation, "L1")).min(1) < 0.2
    assert np.median(ratio[is_signal]) < -2 < 2 < np.median(ratio[~is_signal])
    np.testing.assert_array_equal(vetoes.log_ratio(tests, events["bank"], times + BLOCK_S), ratio)
