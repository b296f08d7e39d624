import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from imrisearch.errors import UserError
from imrisearch.sensitivity.background import split_by_run
from imrisearch.sensitivity.budget import loss_budget, opening_angle
from imrisearch.sensitivity.populations import log_normal
from imrisearch.sensitivity.volume import Search, sensitive_volume, vt_ratio
from imrisearch.tables import concatenate, take
from support.campaigns import REGION, START, made_up_injections, made_up_noise, ranked

POPULATIONS = [log_normal(REGION, 200, 30)]


def search(seed=0, count=4000, **noise):
    rng = np.random.default_rng(seed)
    return ranked(made_up_injections(rng, count), *made_up_noise(rng, **noise))


def test_equal_weights_give_a_poisson_count():
    table = search().injections
    found = np.sum(table["ifar_yr"] >= 1)
    result = sensitive_volume(Search(table), POPULATIONS, 1.0, 2000)
    assert result.vt[0] == pytest.approx(found / 4000, rel=1e-3)
    assert result.effective_size[0] == pytest.approx(found, abs=1.5)
    assert (result.high - result.low)[0] == pytest.approx(2 * 1.645 * np.sqrt(found) / 4000, rel=0.06)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(0, 1000), st.integers(0, 600), st.floats(0.05, 120), st.booleans())
def test_the_score_to_beat_is_that_of_a_plain_count(seed, events, ifar_yr, one_loud_block):
    rng = np.random.default_rng(seed)
    background, live = made_up_noise(rng, blocks=3, events=events)
    background["score"] = np.round(background["score"]) + 100 * one_loud_block * (
        background["gps"] < START + 100
    )
    run = split_by_run(background, live)["A"]
    repeats = run.resample(rng)
    pool = np.repeat(background["score"], repeats[((background["gps"] - START) // 100).astype(int)])
    scores = np.arange(35, 190, 0.5)
    expected = 100 / (1 + np.sum(pool >= scores[:, None], axis=1)) >= ifar_yr * (1 - 1e-9)
    np.testing.assert_array_equal(scores > run.score_to_beat(ifar_yr, repeats), expected)


@pytest.mark.slow
def test_intervals_cover_the_truth_when_the_background_is_uncertain_too():
    """The background comes in clumps, as when a glitch pairs in many slides, and sets most of the error."""
    clumps, size, ifar_yr = 300, 10, 0.4
    threshold = 40 + 15 * np.log(clumps * size / (100 / ifar_yr))
    exact = (5 / np.sqrt(threshold)) ** 3
    covered = []
    for seed in range(80):
        rng = np.random.default_rng(seed)
        background, live = made_up_noise(rng, blocks=100, events=rng.poisson(clumps))
        background["score"] = 40 + 3 * (background["score"] - 40)
        background = {name: np.repeat(values, size) for name, values in background.items()}
        table = made_up_injections(rng, 4000)
        louder = len(background["score"]) - np.searchsorted(np.sort(background["score"]), table["score"])
        table["ifar_yr"] = 100 / (1 + louder)
        results = [
            sensitive_volume(each, POPULATIONS, ifar_yr, 150, seed)
            for each in (Search(table, background, live), Search(table))
        ]
        covered.append([each.low[0] < exact < each.high[0] for each in results])
    with_background, without = np.mean(covered, axis=0)
    print(f"coverage {with_background} with the background resampled, {without} without")
    assert 0.8 < with_background < 0.98 and without < 0.7


def test_each_run_is_ranked_against_its_own_background():
    rng = np.random.default_rng(0)
    quiet, loud = made_up_noise(rng), made_up_noise(rng, run="B")
    loud[0]["score"] += 1e6
    table = made_up_injections(rng, 2000)
    table["run"][1000:] = "B"
    both = ranked(table, *(concatenate(pair) for pair in zip(quiet, loud, strict=True)))
    result = sensitive_volume(both, POPULATIONS, 1.0, 200)
    alone = sensitive_volume(ranked(take(table, slice(1000)), *quiet), POPULATIONS, 1.0, 200)
    assert result.vt == pytest.approx(alone.vt)
    assert result.low < result.vt < result.high


def test_a_paired_ratio_is_exact_for_equal_searches_in_any_row_order():
    first = search()
    shuffled = Search(take(first.injections, slice(None, None, -1)), first.background, first.live)
    result = vt_ratio(first, shuffled, POPULATIONS, 1.0, 100)
    assert result.low[0] == result.high[0] == result.mean_low == result.mean_high == 1


def test_a_paired_ratio_finds_a_small_gain_that_separate_intervals_hide():
    first = search()
    second = ranked(
        first.injections | {"score": first.injections["score"] * 0.96}, first.background, first.live
    )
    result = vt_ratio(first, second, POPULATIONS, 1.0, 400)
    assert 1 < result.mean_low < 0.96**-1.5 < result.mean_high
    assert result.first.low < result.second.high


def test_tables_that_do_not_belong_together_are_refused():
    first = search()
    with pytest.raises(UserError, match="different injections"):
        vt_ratio(first, search(seed=1), POPULATIONS, 1.0)
    louder = first.background | {"score": first.background["score"] + 30}
    with pytest.raises(UserError, match="this background"):
        sensitive_volume(Search(first.injections, louder, first.live), POPULATIONS, 1.0, 100)
    with pytest.raises(UserError, match="twice"):
        sensitive_volume(Search(concatenate([first.injections] * 2)), POPULATIONS, 1.0)
    with pytest.raises(UserError, match="population"):
        sensitive_volume(first, [lambda table: 1.0], 1.0)


def test_the_budget_recovers_losses_that_were_put_in():
    rng = np.random.default_rng(0)
    count = 100_000
    aligned = made_up_injections(rng, count) | {"s1z": np.full(count, 0.5)}
    aligned["template_snr"] = 0.96 * aligned["optimal_snr"]
    table = aligned | {"s1x": rng.uniform(0, 0.7, count)}
    precession = np.exp(-0.3 * opening_angle(table) ** 2)
    table["template_snr"] = aligned["template_snr"] * precession
    vetoed = rng.random(count) < 0.1
    table["outcome"] = np.where(vetoed, rng.choice(["hole", "veto:chi2"], count), "found").astype(object)
    table["ifar_yr"] = 1.0 * (~vetoed & (table["template_snr"] ** 2 > 100))
    for direct in (None, aligned):
        budget = loss_budget(table, POPULATIONS, 1.0, direct)
        parts = budget.bank, budget.precession, budget.holes_and_vetoes, budget.background
        np.testing.assert_allclose(parts, [0.96**3, np.mean(precession**3), 0.9, 0.7**1.5], rtol=0.015)
        assert budget.total == pytest.approx(np.prod(parts))
