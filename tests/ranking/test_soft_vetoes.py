"""The soft vetoes, on statistics whose likelihood ratio is known."""

import numpy as np
import pytest
from scipy import special

from imrisearch.ranking import examples, soft
from imrisearch.tables import take
from imrisearch.vetoes.consistency import GLITCH_SHAPES


def synthetic_triggers(seed, count, shift, seconds=40_000):
    """Statistics that differ between the classes only by a shift, in standard deviations, of one feature."""
    random = np.random.default_rng(seed)
    table = {
        name: random.uniform(1, 2, count)
        for name in ("fit_duration", "fast_drift", "transients", "hole_distance", "share_22")
    }
    table |= {
        name: random.uniform(0, 30, count)
        for name in ("chi2_6", "chi2_18", "split", "mode_misfit", "secondary_rho2", "blip_rho2")
    }
    table |= {"fit_rho2": random.uniform(50, 90, count), "residual": np.sinh(random.normal(shift, 1, count))}
    return table | {
        "bank": random.integers(3, size=count),
        "time": random.uniform(0, seconds, count),
        "log_odds": np.full(count, 9.0),
    }


def test_soft_vetoes_learn_a_known_likelihood_ratio():
    learnt = soft.train(synthetic_triggers(0, 1500, 2), synthetic_triggers(1, 1500, 0), 108, True, 0)
    fresh = synthetic_triggers(2, 1000, 1)
    found, true = learnt.log_ratio(fresh, fresh["bank"], fresh["time"]), 2 * np.arcsinh(fresh["residual"]) - 2
    assert np.sqrt(np.mean((special.expit(found) - special.expit(true)) ** 2)) < 0.1


def test_no_trigger_is_judged_by_a_network_that_saw_it_or_its_slides():
    glitches, signals = synthetic_triggers(0, 400, 0), synthetic_triggers(1, 600, 0)
    learnt = soft.train(glitches, signals, 108, True, 0)
    # The classes are alike, so only a network that had seen them could tell them apart.
    means = [learnt.log_ratio(each, each["bank"], each["time"]).mean() for each in (glitches, signals)]
    assert abs(means[0] - means[1]) < 0.15
    times = np.arange(0, 30_000, 7.0)
    for fold in range(soft.FOLDS):
        assert (
            np.abs(
                times[soft.may_train(times, fold, 108)][:, None] - times[soft.fold_of(times) == fold]
            ).min()
            >= 108
        )


def test_with_too_little_data_nothing_is_learnt():
    assert not soft.train(synthetic_triggers(0, 50, 2), synthetic_triggers(1, 600, 0), 108, True, 0).trained


def with_shapes(triggers, seed, cosine):
    random, count = np.random.default_rng(seed), len(triggers["time"])
    shapes = {name: random.uniform(1, 30, count) for name in GLITCH_SHAPES}
    return triggers | shapes | {"blip_cosine": random.normal(cosine, 1, count)}


@pytest.mark.parametrize("glitch_hypothesis", [True, False])
def test_the_shapes_of_glitches_are_learnt_only_with_the_glitch_hypothesis(glitch_hypothesis):
    glitches, signals, fresh = (
        with_shapes(synthetic_triggers(seed, 1500, 0), 10 + seed, cosine)
        for seed, cosine in enumerate([2, 0, 1])
    )
    learnt = soft.train(glitches, signals, 108, glitch_hypothesis, 0)
    found = learnt.log_ratio(fresh, fresh["bank"], fresh["time"])
    assert np.corrcoef(found, fresh["blip_cosine"])[0, 1] == pytest.approx(float(glitch_hypothesis), abs=0.2)


def test_in_clean_noise_the_ratio_is_one_and_no_cut_is_needed():
    weak = synthetic_triggers(0, 1000, 2) | {"log_odds": np.full(1000, -2.5)}
    learnt = soft.train(weak, synthetic_triggers(1, 600, 0), 108, True, 0)
    assert learnt.clean and not learnt.log_ratio(weak, weak["bank"], weak["time"]).any()


def test_glitches_that_all_lie_in_one_block_are_not_taken_for_clean_noise():
    storm = synthetic_triggers(0, 500, 2, seconds=soft.BLOCK_S)
    assert not soft.train(storm, synthetic_triggers(1, 600, 0), 108, True, 0).trained


def test_a_glitch_in_many_banks_counts_once_towards_the_least_number():
    repeated = take(synthetic_triggers(0, 50, 2), np.tile(np.arange(50), 12))
    assert not soft.train(repeated, synthetic_triggers(1, 600, 0), 108, True, 0).trained


def test_the_sample_of_examples_is_bounded_keeps_the_loud_and_ignores_how_the_run_is_cut(monkeypatch):
    monkeypatch.setattr(examples, "MAX_EXAMPLES", 100)
    random = np.random.default_rng(0)
    rho2 = 40 + random.exponential(8, 3000)
    triggers = {
        "time": 1.25e9 + random.uniform(0, 1e4, 3000),
        "detector": random.integers(2, size=3000),
        "bank": random.integers(100, size=3000).astype(np.uint8),
        "rho2": rho2,
        "fit_rho2": rho2,
    }
    whole = examples.sample([triggers])
    assert np.bincount(np.digitize(whole["rho2"], soft.RHO2_CELLS)).tolist()[:3] == [100] * 3
    assert (whole["rho2"] > 70).sum() == (rho2 > 70).sum()
    assert np.histogram(whole["time"], 4)[0].min() > 60
    first = examples.sample([take(triggers, slice(1000, None))])
    np.testing.assert_equal(examples.sample([first, take(triggers, slice(1000))]), whole)
