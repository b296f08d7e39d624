"""The parts that rank singles, each against a case whose answer is known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from imrisearch.config._network import Network
from imrisearch.ranking import _reach
from imrisearch.ranking._detection import DetectionRule, SingleTime
from imrisearch.ranking._merging import one_for_each_time
from imrisearch.ranking._single_noise import SingleNoise
from imrisearch.ranking._single_tail import CAP_RUNS, FITTED_RANKS, SingleTail
from imrisearch.ranking.noise import MAXIMA_POWER
from imrisearch.ranking.significance import YEAR_S
from imrisearch.sensitivity.volume import Search, sensitive_volume
from testbed.searching import shipped

DAY_S = 86400


@given(st.lists(st.floats(-1e3, 1e3), max_size=300))
def test_a_higher_score_is_never_commoner_nor_rarer_than_the_count_or_the_cap(scores):
    scores, levels = np.array(scores), np.linspace(-1100, 1100, 500)
    expected, is_extrapolated = SingleTail.of(scores).expected(levels)
    louder = np.sum(scores > levels[:, None], axis=1)
    assert np.all(np.diff(expected) <= 0) and np.all(expected >= np.maximum(louder, 1 / CAP_RUNS))
    assert not is_extrapolated[louder > FITTED_RANKS].any()


@pytest.mark.parametrize(
    "law", [stats.expon(scale=2), stats.expon(scale=6), stats.gamma(3, scale=2), stats.lomax(20, scale=60)]
)
def test_extrapolating_to_one_event_a_run_seldom_overstates_an_ifar_twofold(law):
    random, truth = np.random.default_rng(1), np.array([30, 10, 3, 1])
    tails = (SingleTail.of(law.rvs(2000, random)) for _ in range(400))
    ratios = truth / np.array([tail.expected(law.isf(truth / 2000))[0] for tail in tails])
    assert np.mean(ratios.max(1) > 2) < 0.02 and np.median(ratios) > 0.5


def test_one_very_loud_signal_reaches_the_cap_and_costs_the_others_nothing():
    noise = np.random.default_rng(2).exponential(2.5, 2000)
    near, far = (SingleTail.of(np.append(noise, noise.max() + gap)) for gap in (1, 500))
    assert near.scale == far.scale and far.expected(np.array([600.0]))[0] == 1 / CAP_RUNS


def made_up_singles(gaussian, glitches, random):
    law = stats.chi2(2 * (3 + MAXIMA_POWER))
    rho2 = np.append(law.isf(law.sf(42) * random.random(gaussian)), 42 * (1 + random.pareto(1.5, glitches)))
    zeros = np.zeros(len(rho2), int)
    return {"bank": zeros + 11, "template": zeros, "trigger_rho2": rho2, "threshold": zeros + 42.0}


def test_the_noise_model_counts_gaussian_singles_and_glitches():
    noise = SingleNoise.fit(
        made_up_singles(5000, 1000, np.random.default_rng(3)), shipped((22, 33, 44)), DAY_S
    )
    gaussian, long_tail, _ = noise.counts.sum(0)
    assert gaussian == pytest.approx(5000, rel=0.1) and long_tail == pytest.approx(1000, rel=0.1)


def test_a_lone_loud_single_is_not_its_own_evidence_of_glitches():
    banks, quiet = shipped((22, 33, 44)), made_up_singles(20, 0, np.random.default_rng(4))
    loud = {
        name: np.append(values, 300 if name == "trigger_rho2" else values[0])
        for name, values in quiet.items()
    }
    asked = np.array([sum(bank.size for bank in banks[:11])]), np.array([300.0])
    with_it, without = (
        SingleNoise.fit(loud, banks, 100).log_densities(*asked, each)[1] for each in (False, True)
    )
    assert SingleNoise.fit(quiet, banks, 100).log_densities(*asked)[1] < without < with_it - 1


def test_one_detectors_volume_is_that_of_the_usual_ratio_of_horizon_to_range():
    [volume] = _reach.added_volumes([("L1",)], {"L1": 1.0}).values()
    assert (volume * _reach.SINGLE_RHO2**1.5) ** (-1 / 3) == pytest.approx(2.2648, rel=0.01)


def test_silence_says_more_of_a_louder_single_and_from_a_better_or_aligned_detector():
    def chance(other, sensitivity):
        return np.exp(
            _reach.log_unseen("L1", [other], {"L1": 1.0, other: sensitivity}, np.array([80.0, 400.0]))
        )

    assert np.all(chance("H1", 1) < chance("V1", 1)) and np.all(chance("V1", 1) < chance("V1", 0.3))
    assert chance("H1", 1)[1] < chance("H1", 1)[0] < 0.1 and np.all(chance("V1", 0.01) > 0.99)


def rule_and_ifars(rows, live_days, alone_days, cap_days):
    detectors, ifar_days, background_days = map(np.array, zip(*rows, strict=True))
    candidates = {
        "detectors": detectors,
        "ifar_yr": ifar_days * DAY_S / YEAR_S,
        "ifar_is_bound": np.ones(len(rows), bool),
        "background_time_s": background_days * DAY_S,
        "known_event": np.full(len(rows), ""),
    }
    singles = SingleTime(alone_days * DAY_S / YEAR_S, cap_days * DAY_S / YEAR_S)
    return DetectionRule.of(candidates, live_days * DAY_S, 0.0, 1.0, singles), candidates["ifar_yr"]


def test_in_six_runs_a_loud_pair_of_the_shortest_is_a_detection_and_no_single_is():
    # O1's 48 coincident days, in a search of 750 days with a pair and 300 without.
    pair, single = ("H1 L1", 2000 * 48, 2000 * 48), ("L1", CAP_RUNS * 190, 190)
    rule, ifars = rule_and_ifars([pair, single], 1050, 300, CAP_RUNS * 190)
    assert rule.count(ifars) == 1 and rule.count(ifars[1:]) == 0
    assert rule.chances(ifars) == pytest.approx(-np.expm1([-750 / 96000, -1050 / (CAP_RUNS * 190)]))


@given(st.floats(1e-3, 1e3), st.floats(0, 1))
def test_a_capped_single_is_never_a_detection(days, alone_share):
    rule, ifars = rule_and_ifars([("H1", CAP_RUNS * days, days)], days, alone_share * days, CAP_RUNS * days)
    assert rule.count(ifars) == 0 and rule.chances(ifars)[0] > 0.019
    assert "never a detection" in rule.statement(ifars) and "Raise coincidence.slides" not in rule.statement(
        ifars
    )


@pytest.mark.parametrize(("virgo_yr", "kept"), [(82, "H1 L1"), (700, "H1 L1"), (2000, "L1 V1")])
def test_a_loud_event_keeps_the_first_pair_unless_another_has_far_more_background(virgo_yr, kept):
    events = {
        "gps": np.array([10.0, 10.02, 10.01, 20.0, 20.0]),
        "detectors": np.array(["H1 L1", "L1 V1", "H1 V1", "H1 L1", "H1"]),
        "reason": np.array(["", "", "chi2", "cat2", ""]),
        "score": np.array([60.0, 65, 70, 50, 3]),
        "gaussian_score": np.zeros(5),
        "ifar_yr": np.array([646.0, virgo_yr, 9000, 646, 1]),
        "ifar_is_bound": np.ones(5, bool),
    }
    assert one_for_each_time(events, Network(("H1", "L1", "V1"), True))["detectors"].tolist() == [kept, "H1"]


@pytest.mark.parametrize("extrapolate", [False, True])
def test_singles_stay_found_in_the_interval_where_the_slides_are_too_short(extrapolate):
    ones, run = np.ones(400), np.full(400, "O2", object)
    injections = {
        "injection": np.arange(400),
        "run": run,
        "observing": np.full(400, "L1", object),
        "score": ones,
    }
    injections |= {"ifar_yr": 5 * ones, "ifar_is_bound": ones < 0, "draw_density": ones, "acceptance": ones}
    background = {"run": run, "gps": ones, "score": np.linspace(-20, 0, 400)}
    live = {"run": run[:1], "start": np.zeros(1), "background_time_s": np.full(1, YEAR_S)}
    volumes = sensitive_volume(
        Search(injections, background, live), [lambda _: ones], 2.0, 200, 0, extrapolate
    )
    assert volumes.vt == 400 and 350 < volumes.low < 400 < volumes.high < 450
