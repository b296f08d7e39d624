"""How validation/peer/ turns another search's events into found injections."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from imrisearch.ranking.significance import YEAR_S
from testbed.peer import MATCH_S, Comparison, best_near, ifars_yr

scores = st.integers(-20, 20).map(float)
# Off the edges of the injections' windows, where either answer would do.
events = st.lists(st.tuples(st.integers(0, 120).map(lambda step: step / 4 + 0.1), scores), max_size=30)


@given(events)
def test_an_injection_takes_the_best_event_beside_it(events):
    times = np.array([20.0, 3.0, 11.0])
    expected = [max((s for t, s in events if abs(t - gps) < MATCH_S), default=-np.inf) for gps in times]
    assert best_near({"gps": times}, *np.reshape(events, (-1, 2)).T).tolist() == expected


@given(scores, st.lists(scores, max_size=30))
def test_an_ifar_counts_the_event_itself_and_its_ties(score, background):
    louder = sum(each >= score for each in background)
    found, missed = ifars_yr(np.array([score, -np.inf]), np.array(background), 3 * YEAR_S)
    assert (found, missed) == (pytest.approx(3 / (1 + louder)), 0)


def test_the_peer_is_ranked_by_its_own_background_and_its_own_time(tmp_path):
    np.savez(
        tmp_path / "peer.npz",
        found_gps=[100.2, 200.2, 305.0],
        found_score=[9.0, 5.0, 50.0],
        background_gps=[10.0, 20.0, 30.0],
        background_score=[4.0, 6.0, 7.0],
        background_s=6 * YEAR_S,
    )
    live = {"run": np.array(["O3a", "O3a"], object), "background_time_s": np.array([1.0, 2.0])}
    ours = {"score": np.full(10, 100.0)}
    peer = Comparison(tmp_path, tmp_path, {"gps": np.array([100.0, 200.0, 300.0])}, ours, live).peer("peer")
    assert peer.injections["ifar_yr"] == pytest.approx([6, 2, 0])
    assert peer.live["background_time_s"] / YEAR_S == pytest.approx([2, 4])


def test_our_scores_are_refused_unless_the_backgrounds_model_gave_them(tmp_path):
    (tmp_path / "resolved-config.json").write_text(json.dumps({"name": "loud"}))
    with pytest.raises(SystemExit, match=r"ranking\.model_file"):
        Comparison(tmp_path / "quiet", tmp_path, {}, {}, {}).ours(tmp_path)
