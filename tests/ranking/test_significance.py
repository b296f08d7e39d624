from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from imrisearch.ranking import noise, significance
from imrisearch.ranking._pooling import pooled_p_astro
from imrisearch.ranking.candidates import event_names
from imrisearch.ranking.p_astro import p_astro
from imrisearch.ranking.significance import YEAR_S, Tail, bank_shifts, ifar_years
from imrisearch.tables import concatenate


@given(st.lists(st.integers(-5, 5), max_size=30), st.lists(st.integers(-6, 6), min_size=1, max_size=9))
@settings(max_examples=60, derandomize=True, deadline=None)
def test_the_tail_counts_ties_as_louder(background, scores):
    expected = [sum(each >= score for each in background) for score in scores]
    assert Tail.of(np.array(background, np.float32)).louder(np.array(scores, float)).tolist() == expected


def test_a_thinned_tail_errs_only_towards_more_false_alarms(monkeypatch):
    monkeypatch.setattr(significance, "EXACT_RANKS", 2000)
    background, scores = np.random.default_rng(0).exponential(2, 50_000), np.linspace(-1, 25, 200)
    exact, thinned = (background[:, None] >= scores).sum(0), Tail.of(background).louder(scores)
    assert (thinned >= exact).all() and (thinned <= 1.002 * exact + 1).all()
    np.testing.assert_array_equal(thinned[exact < 2000], exact[exact < 2000])


def test_a_candidate_above_all_background_gets_the_background_time():
    louder = Tail.of(np.array([1.0, 2.0, 3.0])).louder(np.array([9.0, 2.5]))
    assert ifar_years(louder, 4 * YEAR_S).tolist() == [4, 2]


def test_shifts_give_each_bank_its_share_of_new_false_alarms():
    weights, offsets, slides = np.array([0.6, 0.3, 0.099, 0.001]), np.array([40, 10, -5, 22]), 2000

    def backgrounds(seed):
        return np.random.default_rng(seed).exponential(2, (4, 20_000)) + offsets[:, None]

    shifts = bank_shifts([Tail.of(each) for each in backgrounds(0)], weights, slides)
    counts = (backgrounds(1) > shifts[:, None]).sum(1)
    assert (np.abs(counts - slides * weights) < 3.5 * np.sqrt(2 * slides * weights)).all()


def test_a_bank_without_background_gets_the_shift_of_its_weight():
    tails = [Tail.of(np.random.default_rng(0).exponential(2, 5000)), Tail.of(np.empty(0))]
    shifts = bank_shifts(tails, np.array([0.8, 0.2]), 100)
    assert shifts[1] - shifts[0] == pytest.approx(2 * np.log(4))


@given(st.integers(0, 99), st.lists(st.integers(0, 900), max_size=12))
@settings(max_examples=40, derandomize=True, deadline=None)
def test_scores_counted_in_parts_give_the_tail_of_the_whole(seed, sizes):
    parts = [np.random.default_rng([seed, size]).exponential(2, size).astype(np.float32) for size in sizes]
    scores, levels = np.concatenate([np.empty(0, np.float32), *parts]), np.linspace(-1, 20, 300)
    with mock.patch.object(significance, "EXACT_RANKS", 200):
        counter = significance._ScoreCounter()
        for part in parts:
            counter.add(part)
        counted, whole = significance._tail_of_counts(*counter.counted()), Tail.of(scores)
    assert len(counter._loudest) <= 400 and counted.size == len(scores)
    np.testing.assert_array_equal(counted.scores[:200], whole.scores[:200])
    assert (whole.louder(levels) <= counted.louder(levels)).all()
    assert (counted.louder(levels) <= whole.louder(levels - 0.002)).all()


def toy_noise(random, count):
    """Return scores of Gaussian noise with a tail of glitches."""
    return random.exponential(np.where(random.random(count) < 0.02, 5, 2)) - 10


def toy_signals(random, count, ceiling):
    """Return the scores of sources in a ball, which a correction for glitches holds under a ceiling."""
    distance = np.linalg.norm(random.uniform(-1, 1, (2 * count + 50, 3)), axis=1)
    rho2 = (6 / distance[distance < 1][:count] + random.normal(size=count)) ** 2
    return -2 * np.logaddexp((62 - rho2) / 2, -ceiling / 2) + random.normal(0, 3, count)


@pytest.mark.parametrize("ceiling", [8, 40])
def test_p_astro_is_the_share_of_signals_in_each_band(ceiling):
    random, slides, found, is_signal = np.random.default_rng(0), 500, [], []
    for _ in range(150):
        signals = toy_signals(random, random.poisson(random.uniform(3, 30)), ceiling)
        signals, law = signals[signals > -10], toy_signals(random, 4000, ceiling)
        scores = np.append(signals, toy_noise(random, random.poisson(100)))
        tail = Tail.of(toy_noise(random, 100 * slides))
        found.append(p_astro(scores, np.ones(len(scores), bool), tail, slides, signal_scores=law))
        is_signal.append(np.arange(len(scores)) < len(signals))
    found, is_signal = np.concatenate(found), np.concatenate(is_signal)
    for low, high in ((0.02, 0.1), (0.1, 0.3), (0.3, 0.6), (0.6, 0.9), (0.9, 1.01)):
        rows = (found >= low) & (found < high)
        assert abs(is_signal[rows].sum() - found[rows].sum()) < 3 * np.sqrt(
            np.sum(found[rows] * (1 - found[rows])) + 1
        )


@pytest.mark.parametrize("slides", [20, 2000])
def test_p_astro_claims_no_more_than_the_slides_can_show(slides):
    tail = Tail.of(toy_noise(np.random.default_rng(0), 5 * slides))
    chances = p_astro(np.array([60.0, 300.0, 1e4]), np.ones(3, bool), tail, slides)
    assert (chances <= 1 - 1 / (slides + 1) + 1e-12).all() and (chances > 1 - 2 / slides).all()


def made_up_runs(random, days, sensitivities, signals):
    """Return the pooled p_astro of some runs' candidates, their runs, and which are signals."""
    parts, models, law = [], {}, tuple(toy_signals(random, 4000, 40))
    volumes = np.multiply(days, np.power(sensitivities, 3))
    for name, length, sensitivity, share in zip(
        "ABC", days, sensitivities, volumes / volumes.sum(), strict=True
    ):
        own = toy_signals(random, random.poisson(signals * share), 40)
        scores = np.append(own[own > -10], toy_noise(random, random.poisson(100)))
        columns = {"run": name, "known_event": "", "p_astro": np.nan, "sensitivity_H1": sensitivity}
        parts.append({key: np.full(len(scores), value) for key, value in columns.items()})
        parts[-1] |= {"score": scores, "is_signal": np.arange(len(scores)) < np.sum(own > -10)}
        tail = Tail.of(toy_noise(random, 100 * 200))
        models[name] = SimpleNamespace(tail=tail, _signal_scores=law, background_time_s=200 * length)
    rows = concatenate(parts)
    return (
        pooled_p_astro(rows, models, dict(zip("ABC", days, strict=True)), ["H1"]),
        rows["run"],
        rows["is_signal"],
    )


def test_runs_share_one_rate_so_a_short_or_deaf_run_claims_few_signals():
    random = np.random.default_rng(0)
    searches = [made_up_runs(random, (100, 1, 100), (1, 1, 0.5), random.uniform(0, 20)) for _ in range(150)]
    found, runs, is_signal = map(np.concatenate, zip(*searches, strict=True))
    for name in "ABC":
        rows = runs == name
        error = np.sqrt(np.sum(found[rows] * (1 - found[rows])) + 1)
        assert abs(is_signal[rows].sum() - found[rows].sum()) < 3 * error + 0.1 * is_signal[rows].sum()
    assert found[runs == "B"].sum() < 15  # a rate of its own would give it half a signal in each search


def test_p_astro_without_background_is_undefined():
    assert np.isnan(p_astro(np.array([3.0]), np.array([True]), Tail.of(np.empty(0)), 0.0)).all()


class TestMixtureFit:
    rho2 = 32.5 + np.arange(300)
    gaussian = rho2**3.5 * np.exp(-rho2 / 2)
    glitches = rho2 ** -noise.SLOPES[:, None]

    def corrections(self, counts, at):
        amplitudes = noise.fit_mixture(counts, np.ones(300), np.vstack([self.gaussian, self.glitches]))
        odds = (amplitudes[1:] @ self.glitches / (amplitudes[0] * self.gaussian))[
            np.searchsorted(self.rho2, at)
        ]
        return noise.correction(np.log(odds + 1e-300))

    @pytest.mark.parametrize("seed", range(5))
    @pytest.mark.parametrize("triggers", [10, 10_000])
    def test_in_gaussian_noise_the_correction_is_flat_as_far_as_there_are_triggers(self, seed, triggers):
        counts = np.random.default_rng(seed).poisson(triggers * self.gaussian / self.gaussian.sum())
        assert self.corrections(counts, [33, 32 + 2 * np.log(triggers)]).min() > -0.7

    def test_glitches_are_demoted_by_their_true_odds(self):
        gaussian, glitches = (
            1e4 * self.gaussian / self.gaussian.sum(),
            200 * self.rho2**-3 / np.sum(self.rho2**-3),
        )
        at = np.array([35, 50, 70, 150])
        true = -2 * np.log1p(glitches / gaussian)[np.searchsorted(self.rho2, at)]
        assert true[-1] < -80
        np.testing.assert_allclose(
            self.corrections(np.random.default_rng(0).poisson(gaussian + glitches), at), true, atol=1.0
        )


def test_names_are_the_utc_of_the_catalogue():
    assert event_names(np.array([1126259462.4, 1239917954.23])).tolist() == ["150914_095045", "190421_213856"]
