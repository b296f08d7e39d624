"""The third detector's likelihood ratio, on made-up series of LAL's antenna patterns and delays."""

import numpy as np
import pytest

from imrisearch.coincidence import _third
from imrisearch.filtering.probe import HALF_SERIES, FamilyScores
from imrisearch.waveforms.precessing import Source
from imrisearch.waveforms.projection import antenna_factors, arrival_delay

DETECTORS, SENSITIVITY, STEP_S = ("H1", "L1", "V1"), np.array([0.8, 1.0, 0.5]), 1 / 1024
FREQUENCIES = np.arange(20.0, 140.0)
POWER = np.exp(-(((FREQUENCIES - 65) / 25) ** 2) / 2) / np.sum(np.exp(-(((FREQUENCIES - 65) / 25) ** 2) / 2))
LAGS_S = (np.arange(2 * HALF_SERIES + 1) - HALF_SERIES) * STEP_S


def ratios(count, in_third, seed=0):
    """Return the term of pairs at SNR 9, and the SNR^2 that each has in the third detector."""
    random = np.random.default_rng(seed)
    ra, psi = random.uniform(0, 2 * np.pi, (2, 5 * count))
    sine, cosine = random.uniform(-1, 1, (2, 5 * count))
    sources = [
        Source(100, 5, ra=a, dec=d, polarisation=p, gps=1.25e9)
        for a, d, p in zip(ra, np.arcsin(sine), psi, strict=True)
    ]
    plus, cross = np.transpose(
        [[antenna_factors(name, each) for name in DETECTORS] for each in sources], (2, 0, 1)
    )
    amplitude = SENSITIVITY * (plus * (1 + cosine[:, None] ** 2) / 2 - 1j * cross * cosine[:, None])
    norm = np.linalg.norm(amplitude[:, :2], axis=1)
    kept = random.choice(len(norm), count, p=norm**3 / np.sum(norm**3))
    amplitude = 9 * (amplitude / norm[:, None])[kept] * [1, 1, in_third]
    arrivals = np.array([[arrival_delay(name, sources[row]) for name in DETECTORS] for row in kept])
    centres = arrivals[:, [0, 1, 0]]
    spectra = (
        amplitude[..., None] * POWER * np.exp(2j * np.pi * FREQUENCIES * (centres - arrivals)[..., None])
    )
    spectra += np.sqrt(POWER) * (random.normal(size=(*spectra.shape, 2)) @ [1, 1j])
    series = spectra @ np.exp(2j * np.pi * np.outer(FREQUENCIES, LAGS_S))
    peaks = centres[:, :2] + LAGS_S[np.abs(series[:, :2]).argmax(2)]
    sensitivity = np.tile(SENSITIVITY, (count, 1))
    return _third.two_ln_ratio(DETECTORS, series, sensitivity, centres, peaks, STEP_S), np.abs(
        amplitude[:, 2]
    ) ** 2


def test_in_noise_the_ratio_averages_one_but_for_its_cap():
    assert 0.75 < np.mean(np.exp(ratios(4000, in_third=0)[0] / 2)) < 1.05


def test_a_signal_gains_by_its_snr_in_the_third_detector_within_bounds():
    terms, rho2 = ratios(1000, in_third=1)
    assert np.median(terms[rho2 > 15]) > 6 and terms.mean() > 1.5
    assert terms.max() == _third.MOST_ADDED and terms.min() >= 2 * np.log(_third.MISSED_SHARE) - 1e-6
    # A true likelihood ratio has this mean under the signal.
    assert np.mean(np.exp(-terms / 2)) == pytest.approx(1, abs=0.2)


def test_the_best_mixture_keeps_the_snr_of_all_the_modes_in_each_detector():
    random = np.random.default_rng(1)
    modes = random.normal(size=(3, 3, 40, 2)) @ [1, 1j] + 0.4
    modes /= np.linalg.norm(modes, axis=2, keepdims=True)
    overlap, sensitivity = modes @ modes.conj().transpose(0, 2, 1), random.uniform(0.5, 1.5, (3, 3))
    mixture, responses = np.array([1, 0.8j, -0.6]), np.array([5, 4j, -3])
    strain = np.einsum("k,km,m,kmf->kf", responses, sensitivity, mixture, modes)
    z = np.einsum("kf,kmf->km", strain, modes.conj())[None, ..., None]
    scores = FamilyScores(z, overlap[None], sensitivity[None], *np.zeros((3, 1, 3)))
    series, reach = _third.one_series(scores, np.zeros((1, 2), int), np.abs(mixture)[None])
    np.testing.assert_allclose(np.abs(series[0, :, 0]), np.linalg.norm(strain, axis=1), rtol=0.01)
    measured = series[0, :, 0] / reach[0]
    np.testing.assert_allclose(measured / measured[0], responses / responses[0], atol=0.06)
