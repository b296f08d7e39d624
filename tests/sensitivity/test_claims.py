"""What is claimed of many made-up searches: detections in noise, and limits. `-s` shows the figures."""

import numpy as np
import pytest

from imrisearch.config.sensitivity import RatesConfig
from imrisearch.ranking._detection import DetectionRule, percent
from imrisearch.sensitivity.limits import choose_threshold, poisson_limit

SEARCHES = 10_000
# Live days of each observing run.
LENGTHS = {1: [1], 202: [106, 96], 600: [49, 118, 106, 96, 127, 104]}
# Noise has this many events a year above score 0, and thins by a factor e over 3.
NOISE_PER_YEAR, SLOPE = 1e4, 3.0


def share_above(score):
    """The share of the signals above score 0 that reach a score, as for a rho^2 of 60 more."""
    return (1 + score / 60) ** -1.5


def share_at(ifar_yr):
    return share_above(SLOPE * np.log(np.maximum(NOISE_PER_YEAR * ifar_yr, 1)))


def made_up_ifars(random, days, signals, slides):
    """Return the IFARs of each run's loudest noise and of its signals, counted in its own background."""
    ifars = []
    for years in np.array(days) / 365.25:
        noise = SLOPE * np.log(NOISE_PER_YEAR * years / np.cumsum(random.exponential(size=4)))
        count = random.poisson(signals * years * 365.25 / sum(days))
        scores = np.sort(np.append(noise, 60 * (random.random(count) ** (-2 / 3) - 1)))[::-1]
        expected = slides * years * NOISE_PER_YEAR * np.exp(-scores / SLOPE)
        ifars.append(slides * years / (1 + np.cumsum(random.poisson(np.diff(expected, prepend=0)))))
    return np.concatenate(ifars)


def searches(length, signals, count=SEARCHES, slides=2000):
    """Return which searches claim a detection, and their limits on the signals expected above score 0."""
    random, days, settings = (
        np.random.default_rng([length, int(10 * signals)]),
        LENGTHS[length],
        RatesConfig(),
    )
    by_run = slides * np.array(days) / 365.25
    times, chosen = (length / 365.25, by_run.max()), []
    for _ in range(count):
        ifars = made_up_ifars(random, days, signals, slides)
        rule = DetectionRule(*times, 1.0, is_bound=bool(np.abs(ifars.max() / by_run - 1).min() < 1e-9))
        chosen.append(choose_threshold(settings, ifars, *times, rule))
    ifar_yr = np.array([each.ifar_yr for each in chosen])
    volume = share_at(ifar_yr) * ((by_run >= 0.9999 * ifar_yr[:, None]) @ days) / length
    limits = np.array([poisson_limit(each.candidates) for each in chosen]) / volume
    return np.array([each.significant > 0 for each in chosen]), limits


@pytest.mark.parametrize("length", LENGTHS)
def test_noise_is_seldom_a_detection_and_sets_the_expected_limit(length):
    claims, limits = searches(length, 0)
    claimed, median = claims.mean(), np.median(limits)
    analytic = np.log(10) / share_at(length / 365.25 / np.log(2))
    print(f"{length} days: {claimed:.2%} detections; median limit {median / analytic:.3f} of the analytic")
    assert (0.001 if length == 1 else 0.007) < claimed <= 0.015
    assert median == pytest.approx(analytic, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(("length", "slides"), [(1, 2000), (202, 2000), (600, 2000), (202, 20)])
def test_the_limit_holds_the_true_rate_nine_times_in_ten(length, slides):
    """No limit lies under 2.3 signals, so fewer are always held."""
    rates, count = np.array([2.5, 4, 7, 10]) / share_at(length / 365.25), SEARCHES if slides > 20 else 2000
    held = [np.mean(searches(length, rate, count, slides)[1] >= rate) for rate in rates]
    print(f"{length} days, {slides} slides: the limit holds in {np.round(held, 3)}")
    assert min(held) >= 0.89


@pytest.mark.parametrize(
    ("live_yr", "background_yr", "ifar_yr", "count"),
    [
        (0.55, 580, 54, 0),
        (0.55, 580, 55, 1),
        (1 / 365, 5.5, 0.9, 0),  # rare, but under the floor
        (1 / 365, 5.5, 1.0, 1),
        (1e-4, 0.2, 0.01, 1),  # the background does not reach the floor
        (1e-4, 0.2, 0.009, 0),
        (0.55, 11, 11, 0),  # above all of too few slides
    ],
)
def test_a_detection_needs_to_be_rare_and_above_a_floor_that_can_be_reached(
    live_yr, background_yr, ifar_yr, count
):
    rule, ifars = DetectionRule(live_yr, background_yr, 1.0), np.array([ifar_yr, 1e-6])
    assert rule.count(ifars) == count
    assert rule.statement(ifars).startswith(f"{count or 'No'} new candidate is significant. The loudest")
    assert ("too short" in rule.statement(ifars)) == (background_yr == 11)


def test_a_candidate_above_a_short_runs_background_is_told_though_another_has_a_higher_ifar():
    found = {"ifar_yr": np.array([8.0, 5.5, 5.5]), "ifar_is_bound": np.array([False, True, True])}
    found["known_event"] = np.array(["", "", "GW1"], object)
    rule = DetectionRule.of(found, 200 * 86400, 1000 * 365 * 86400, 1.0)
    assert "1 more new candidate is above all of a run's background" in rule.statement(found["ifar_yr"][:2])


def test_a_probability_is_not_rounded_across_the_rule():
    assert [percent(each) for each in (0.42, 0.01004, 0.0005, 1.0)] == ["42%", "1.004%", "0.05%", "100%"]
