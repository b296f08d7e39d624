"""Whole searches of three simulated detectors and their singles, with a bank of a few templates."""

import numpy as np
import pytest

from imrisearch import tables
from imrisearch.ranking._network import NetworkModel
from imrisearch.ranking._single_tail import CAP_RUNS
from imrisearch.ranking.significance import YEAR_S
from imrisearch.sensitivity.populations import log_normal
from imrisearch.sensitivity.volume import Search as Campaign
from imrisearch.sensitivity.volume import is_found, sensitive_volume, weights
from support.stages import Search, small_bank
from testbed.searching import START

pytestmark = pytest.mark.xdist_group("network searches")
# All three observe, then L1 and V1, L1 alone, and V1 alone.
OBSERVING = {"H1": [(0, 256)], "L1": [(0, 640)], "V1": [(0, 448), (640, 704)]}
SOURCE = {"m1": 160, "m2": 7.5, "s1z": 0.3}
SIGNALS = [
    {"gps": START + 100.3, "snr": 25, **SOURCE},
    {"gps": START + 350.6, "snr": 25, "longitude": -0.8, **SOURCE},
    {"gps": START + 550.2, "snr": 25, **SOURCE},
    {"gps": START + 670.0, "snr": 25, **SOURCE},
]
LOWER = {
    "conditioning": {"cell_s": 256},
    "coincidence": {"threshold_offset": -8},
    "filtering": {"threshold_offset": -3},
}


@pytest.fixture(scope="module")
def bank(tmp_path_factory):
    return small_bank(tmp_path_factory.mktemp("bank") / "bank.npz", (4, 7), 40)


@pytest.fixture(scope="module")
def settings(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lists")
    for detector, spans in OBSERVING.items():
        np.savetxt(folder / detector, START + np.array(spans), "%d")
    simulation = {
        "signals": SIGNALS,
        "gaps_per_hour": 0,
        "glitches_per_minute": 0.5,
        "noise_curves": {"V1": "O3-H1"},
    }
    lists = {detector: str(folder / detector) for detector in OBSERVING}
    mixture = {"focus_m1": [150], "focus_inverse_q": [20], "focus_share": 0.95, "full_snr": 16}
    return LOWER | {
        "detectors": list(OBSERVING),
        "singles": True,
        "data": {"end": START + 704, "simulation": simulation, "segment_lists": lists},
        "injections": {"count": 50, "model": "IMRPhenomXPHM", "mixture": mixture},
    }


@pytest.fixture(scope="module")
def search(tmp_path_factory, settings, bank):
    return Search(tmp_path_factory.mktemp("search"), settings, bank).run()


def row_at(table, signal):
    [row] = np.flatnonzero(np.abs(table["gps"] - signal["gps"]) < 0.5)
    return {name: values[row] for name, values in table.items()}


def test_each_signal_appears_once_as_the_best_kind_of_its_time(search):
    found, vetoed = search.table("candidates"), search.table("vetoed")
    triple, double, single = (row_at(found, each) for each in SIGNALS[:3])
    kinds = [(each["detectors"], each["observing"]) for each in (triple, double, single)]
    assert kinds == [("H1 L1", "H1 L1 V1"), ("L1 V1", "L1 V1"), ("L1", "L1")]
    assert {triple["gps"], double["gps"]} == set(found["gps"][:2])
    assert single["gps"] == found["gps"][found["observing"] == "L1"][0]
    assert np.diff(np.sort(np.append(found["gps"], vetoed["gps"]))).min() > 0.5
    assert found["gps"].max() < START + 640
    assert double["gps"] == double["gps_L1"] and np.isnan([double["rho2_H1"], single["chi2_6_V1"]]).all()
    assert (
        single["ifar_is_extrapolated"] and not triple["ifar_is_extrapolated"] and np.isnan(single["p_astro"])
    )


def test_every_second_is_live_in_one_set_or_left_out(search):
    summary = search.summary
    by_set = summary["live_time_by_detectors_s"]
    assert [by_set[each] for each in ("H1 L1 V1", "L1 V1", "L1")] == pytest.approx([256, 192, 192], abs=8)
    assert sum(by_set.values()) == pytest.approx(summary["live_time_s"])
    assert search.table("live")["live_time_s"].sum() == pytest.approx(summary["live_time_s"])
    assert summary["live_time_s"] + sum(summary["left_out_s"].values()) == pytest.approx(704)


def test_a_loud_event_leaves_the_background_of_every_pair_and_counts_once(search):
    background, found = search.table("background"), search.table("candidates")
    assert np.abs(background["gps"] - SIGNALS[0]["gps"]).min() > 3.9
    assert search.summary["events_removed"] == 2 and row_at(found, SIGNALS[0])["third_detector"] > 0


def test_a_vetoed_third_detector_adds_nothing(settings, bank, tmp_path):
    np.savetxt(tmp_path / "veto", START + np.array([[90, 110]]), "%d")
    data = settings["data"] | {"end": START + 128, "veto_lists": {"V1": str(tmp_path / "veto")}}
    row = row_at(Search(tmp_path, settings | {"data": data}, bank).run().table("candidates"), SIGNALS[0])
    assert (row["observing"], row["third_detector"]) == ("H1 L1", 0)


def test_an_ifar_adds_up_the_kinds_that_were_possible_and_singles_stop_at_their_cap(search):
    model = NetworkModel.read(search.folder / "network.npz")
    pair, times = ("L1", "V1"), START + np.array([120.0, 400.0])
    own = model.pairs[pair]
    for score in (own.tail.scores[len(own.tail.scores) // 2], 1000.0):
        alone = own.significance(np.full(2, score), np.zeros(2, int))
        placed = model.place_pairs(pair, times, np.full(2, score), alone["ifar_yr"], alone["ifar_is_bound"])
        assert (
            placed["observing"].tolist() == ["H1 L1 V1", "L1 V1"] and placed["score"][0] < placed["score"][1]
        )
        if score == 1000:
            assert (
                placed["ifar_yr"] == pytest.approx(own.background_time_s / YEAR_S)
                and placed["ifar_is_bound"].all()
            )
            continue
        # The rate of singles at that score, from the single that has it.
        trials = np.linspace(-60, 60, 20001)
        singles = model.place_singles(
            "L1", np.full(len(trials), times[1]), trials, np.full(len(trials), 60.0)
        )
        assert np.all(np.diff(singles["ifar_yr"]) >= 0)
        assert singles["ifar_yr"].max() * YEAR_S <= CAP_RUNS * model.live_s[("L1",)]
        assert placed["ifar_yr"][0] < placed["ifar_yr"][1] <= alone["ifar_yr"][1]
        below = singles["ifar_yr"][singles["score"] < placed["score"][1]]
        above = singles["ifar_yr"][singles["score"] > placed["score"][1]]
        assert 0.8 * below.max(initial=0) < placed["ifar_yr"][1] < 1.2 * above.min(initial=np.inf)


def test_other_chunks_and_slide_blocks_give_the_same_candidates(search, settings, bank, tmp_path):
    other = Search(tmp_path, settings, bank, chunk_s=256, blocks=3).run()
    first, second = search.table("candidates"), other.table("candidates")
    assert first["detectors"].tolist() == second["detectors"].tolist()
    for name in ("gps", "score", "third_detector"):
        np.testing.assert_allclose(first[name], second[name], atol=0.05)


def test_singles_leave_the_pairs_their_scores(settings, bank, tmp_path):
    two = settings | {"detectors": ["H1", "L1"], "data": settings["data"] | {"end": START + 256}}
    plain, more = (Search(tmp_path / str(on), two | {"singles": on}, bank).run() for on in (False, True))
    before, after = plain.table("candidates"), more.table("candidates")
    pairs = tables.take(after, after["detectors"] == "H1 L1")
    kept = tables.take(before, np.isin(before["gps"], pairs["gps"]))
    assert len(kept["gps"]) == len(pairs["gps"]) > 0 and "observing" not in before
    assert sorted(kept["score"]) == sorted(pairs["score"]) and pairs["ifar_yr"][0] == pytest.approx(
        kept["ifar_yr"][0]
    )
    assert plain.summary["live_time_by_detectors_s"] == {"H1 L1": plain.summary["live_time_s"]}


def test_injections_cover_all_the_time_searched_and_their_volume_adds_up(search):
    ranked = search.inject().ranked_injections()
    offset, is_made = ranked["gps"] - START, ranked["status"] == "ok"
    assert is_made[(offset > 2) & (offset < 638)].all() and not is_made[offset > 640].any()
    assert np.isnan(ranked["optimal_snr_H1"][offset > 256]).all()
    by_detector = np.nan_to_num([ranked[f"optimal_snr_{each}"] for each in OBSERVING])
    np.testing.assert_allclose(ranked["optimal_snr"][is_made], np.linalg.norm(by_detector, axis=0)[is_made])
    found = is_found(ranked, ifar_yr := 100 / YEAR_S)
    assert {"H1 L1 V1", "L1 V1", "L1"} <= set(ranked["observing"][found])
    assert set(ranked["detectors"][found & (offset > 450)]) == {"L1"}
    assert found.sum() >= (ranked["outcome"] == "found").sum() > 5

    population = log_normal(search.config.bank.region, 150, 20, 0.3)
    campaign = Campaign(ranked, search.table("background"), search.table("live"))
    volumes = sensitive_volume(campaign, [population], ifar_yr, bootstrap=200)
    assert volumes.vt == pytest.approx(weights(ranked, population) @ found)
    assert (
        volumes.vt == pytest.approx(sum(volumes._by_observing.values()))
        and volumes.low < volumes.vt < volumes.high
    )
