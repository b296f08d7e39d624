"""A whole search with the default ranking, long and glitchy enough to train its soft vetoes."""

import json
import shutil

import numpy as np
import pytest

from imrisearch.bank.store import read_record
from imrisearch.ranking.model import RankingModel
from imrisearch.ranking.significance import YEAR_S
from support.reports import write_plain
from support.stages import Search, small_bank
from testbed.calibration import poisson_p_value
from testbed.searching import START

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("trained search")]
SETTINGS = {
    "data": {
        "end": START + 6144,
        "simulation": {"signals": [], "glitches_per_minute": 3, "glitch_max_snr": 30},
    },
    "coincidence": {"slides": 500, "threshold_offset": -14},
    "filtering": {"threshold_offset": -2},
    "scoring": {"effective_samples": 10},
    "training": {"signals_per_hour": 300},
    "injections": {
        "count": 150,
        "model": "IMRPhenomXPHM",
        "mixture": {"focus_m1": [200], "focus_inverse_q": [22], "focus_share": 0.95},
    },
}


@pytest.fixture(scope="module")
def search(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trained")
    search = Search(folder, SETTINGS, small_bank(folder / "bank.npz", (5, 7), 30), chunk_s=8192)
    return search.condition().filter().score().train().inject()


def test_the_soft_vetoes_are_trained_and_the_false_alarms_honest(search):
    search.rank()
    soft = read_record(search.folder / "model.npz", RankingModel).statistic.soft
    assert search.summary["vetoes"] == "soft" and soft.glitch_shapes and not soft.clean
    expected = search.summary["live_time_s"] / YEAR_S / search.table("candidates")["ifar_yr"]
    assert expected.max() > 30 and expected.min() > 0.01
    assert poisson_p_value(expected, 30) > 0.01
    assert poisson_p_value(4 * expected, 30) < 0.01 and poisson_p_value(expected / 4, 30) < 0.01


def test_injections_are_found_and_more_of_them_than_with_the_cuts(search):
    soft, hard = (search.rank(ranking={"vetoes": each}).ranked_injections() for each in ("soft", "hard"))
    level_yr = 10 * search.summary["live_time_s"] / YEAR_S
    loud, weak = soft["template_snr"] > 13, soft["optimal_snr"] < 6
    assert loud.sum() > 20 and np.mean(soft["ifar_yr"][loud] > level_yr) > 0.7
    assert weak.any() and not np.any(soft["ifar_yr"][weak] > level_yr)
    assert np.sum(soft["ifar_yr"] > level_yr) > np.sum(hard["ifar_yr"] > level_yr)


def test_the_law_behind_p_astro_is_that_of_the_injections(search):
    injections = search.rank().ranked_injections()
    law = np.array(read_record(search.folder / "model.npz", RankingModel)._signal_scores)
    score, weight = injections["score"], 1 / injections["acceptance"]
    weight = weight[score > 0] / weight[score > 0].sum()
    for level in (5, 10, 20, 30):
        share, measured = np.mean(law[law > 0] > level), weight @ (score[score > 0] > level)
        assert measured == pytest.approx(share, abs=3 * np.sqrt(share * (1 - share) * weight @ weight))


def test_a_stored_model_brings_its_law_to_a_search_that_trains_nothing(search, tmp_path):
    fitted = search.rank().table("candidates")
    model = shutil.copy(search.folder / "model.npz", tmp_path)
    untrained = shutil.ignore_patterns("training", "strain", "conditioned")
    other = Search(
        shutil.copytree(search.folder, tmp_path / "other", ignore=untrained), SETTINGS, search.bank, 8192
    )
    np.testing.assert_allclose(other.rank(model=[model]).table("candidates")["p_astro"], fitted["p_astro"])
    assert not any("approximate" in note for note in other.summary["notes"])


def test_rates_follow_from_injections_that_a_stored_model_ranked(search, tmp_path):
    injections, paths = search.rank().ranked_injections(), {}
    # With a stored model, the search's own background can be anything.
    for name, column, factor in (("background", "score", 2), ("live", "background_time_s", 0.001)):
        table = search.table(name)
        write_plain(tmp_path / name, table | {column: factor * table[column]}, name)
        paths[name] = [tmp_path / name]
    paths |= {name: [search.folder / f"{name}.parquet"] for name in ("injections", "candidates")}
    outputs = {name: tmp_path / name for name in ("rates", "rates_csv", "summary")}
    search.stage("rates", paths | {"model": [search.folder / "model.npz"]}, outputs)
    loudest_yr, summary = (
        search.table("candidates")["ifar_yr"].max(),
        json.loads(outputs["summary"].read_text()),
    )
    assert summary["threshold"]["ifar_yr"] == loudest_yr
    assert summary["found"] == np.sum(injections["ifar_yr"] >= loudest_yr)
