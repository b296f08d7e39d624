"""The likelihood of the sidebands, against brute force."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from imrisearch.bank import _precession
from imrisearch.bank._precession import ORDERS, OWN_SHARES, Spreads
from testbed.searching import shipped

DRAWS = 400_000
# Two Gaussians for three sidebands of one mode: few enough for plain Monte Carlo.
SMALL = Spreads(np.log([[0.7, 0.3]]), np.array([[0.01, 0.02, 0.005], [0.1, 0.05, 0.05]])[None, :, :, None])


def normal(random, *shape):
    """Complex noise as a score has it, with a mean power of 2."""
    return random.normal(size=(*shape, 2)) @ [1, 1j]


def repeated(spreads, count):
    return Spreads(*(np.repeat(each, count, axis=0) for each in spreads))


def log_likelihood(scores, signals):
    return np.sum((scores * signals.conj()).real - np.abs(signals) ** 2 / 2, axis=(-2, -1))


def observed(random, amplitudes):
    """Return the scores, (1, n_detector, 4, 1), of a source with sidebands from the prior."""
    shape = np.vstack([[1], _precession.draw_sidebands(SMALL, random)[0]])
    return (np.multiply.outer(amplitudes, shape) + normal(random, len(amplitudes), 4, 1))[None]


@pytest.mark.parametrize("seed", range(4))
def test_one_detectors_evidence_and_fit_agree_with_brute_force(seed):
    random = np.random.default_rng(seed)
    scores = observed(random, [8.0])[:, 0]
    rho2 = np.abs(scores[:, 0, 0]) ** 2
    signals = _precession.draw_sidebands(repeated(SMALL, DRAWS), random) * np.sqrt(rho2 - 2)
    terms = log_likelihood(scores[:, 1:], signals)
    evidence, fit = _precession.fit_sidebands(SMALL, rho2, scores[:, 1:])
    assert evidence[0] == pytest.approx(2 * special.logsumexp(terms, b=1 / DRAWS), abs=0.1)
    np.testing.assert_allclose(fit[0], np.tensordot(special.softmax(terms), signals, 1), atol=0.05)


@pytest.mark.parametrize("seed", range(6))
def test_a_pairs_evidence_agrees_with_a_brute_force_integral_over_amplitudes_and_sidebands(seed):
    random = np.random.default_rng(seed)
    scores = observed(random, [7.0, 5 * np.exp(1j * seed)])
    # With a flat prior, the aligned likelihood is a unit Gaussian about the aligned scores.
    amplitudes = scores[0, :, 0] + normal(random, DRAWS, 2, 1)
    variances = SMALL.variances[0][random.choice(2, DRAWS, p=np.exp(SMALL.log_weights[0]))][:, None, :, 0]
    own = random.choice(OWN_SHARES, (DRAWS, 1, 1))
    shapes = np.sqrt(1 - own) * normal(random, DRAWS, 1, 3) + np.sqrt(own) * normal(random, DRAWS, 2, 3)
    terms = log_likelihood(scores[0, :, 1:, 0], amplitudes * shapes * np.sqrt(variances / 2))
    expected = 2 * special.logsumexp(terms, b=1 / DRAWS)
    assert _precession.pair_evidence(SMALL, scores)[0] == pytest.approx(expected, abs=0.5)


@given(st.integers(0, 99), st.floats(0, 100))
@settings(max_examples=20, derandomize=True, deadline=None)
def test_without_tilt_the_score_is_the_aligned_one(seed, snr):
    scores = snr * normal(np.random.default_rng(seed), 1, 2, 4, 1)
    untilted = SMALL._replace(variances=0 * SMALL.variances)
    evidence, fit = _precession.fit_sidebands(untilted, np.array([snr**2]), scores[:, 0, 1:])
    assert evidence == pytest.approx(0, abs=1e-9) and not fit.any()
    assert _precession.pair_evidence(untilted, scores) == pytest.approx(0, abs=1e-6)


def test_gaussian_noise_gains_nothing_on_average():
    """A Bayes factor has a mean of 1 in noise, so the background's tail stays where it was."""
    random, bank = np.random.default_rng(0), shipped((22, 33, 44))[5]
    scores = normal(random, 20_000, 2, ORDERS, 3)
    scores[:, :, 0, 0] += 4
    spreads = _precession.shipped_prior().of(bank, random.integers(bank.size, size=len(scores)))
    assert np.exp(_precession.pair_evidence(spreads, scores) / 2).mean() == pytest.approx(1, abs=0.06)


def test_loud_triggers_gain_if_their_sidebands_agree_and_lose_if_not():
    random, bank = np.random.default_rng(0), shipped((22, 33, 44))[2]
    spreads = _precession.shipped_prior().of(bank, np.arange(200))
    one, other = (
        np.concatenate([np.tile([1, 0, 0], (200, 1, 1)), _precession.draw_sidebands(spreads, random)], axis=1)
        for _ in range(2)
    )

    def agreement(first, second, snr):
        scores = snr * np.stack([first, 1j * second], axis=1) + normal(random, 200, 2, ORDERS, 3)
        rho2 = np.sum(np.abs(scores[:, :, 0]) ** 2, axis=2)
        alone = sum(_precession.fit_sidebands(spreads, rho2[:, k], scores[:, k, 1:])[0] for k in range(2))
        return np.median(_precession.pair_evidence(spreads, scores) - alone)

    assert agreement(one, other, 30) < 0 < agreement(one, one, 10) < agreement(one, one, 30)
