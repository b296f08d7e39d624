"""Loud signals that precess strongly, in a model from which the sidebands' prior was not made."""

from functools import cache

import numpy as np
import pytest

from imrisearch.config.load import load_config
from imrisearch.ranking.noise import _loudness
from imrisearch.waveforms.precessing import Source
from testbed import injecting, searching
from testbed.searching import START

SNRS = (15, 40, 150)
SOURCES = [
    Source(m1, m2, spin, inclination=inclination, ra=ra, dec=0.6, gps=START + 60.3)
    for m1, m2, spin, inclination, ra in (
        (70, 3.5, (0.7, 0.0, 0.4), 1.0, 0.3),
        (130, 6.0, (0.0, 0.8, 0.1), 0.6, 0.8),
        (250, 12.0, (0.6, 0.4, 0.3), 1.2, 1.3),
    )
]


@cache
def searched():
    """Return the events of each source at each SNR, and what the hard cuts make of them."""
    config, detectors = load_config(), ("H1", "L1")
    pieces = [searching.gaussian_piece(95, each) for each in detectors]
    reads = [searching.reader(searching.noise(95, each)) for each in detectors]
    units = [injecting.unit_signals("IMRPhenomTPHM", source, pieces) for source in SOURCES]
    signals = [injecting.scaled(each, snr) for each in units for snr in SNRS]
    return injecting.hard_outcomes(injecting.search_windows(reads, pieces, signals, config), config)


def test_they_open_no_hole_and_pass_the_cuts_with_far_less_left_over():
    events, outcomes = searched()
    assert set(outcomes) == {"kept"}
    assert np.all(events["precessing_chi2"][2::3] < events["chi2_18"][2::3] / 4)
    assert np.all(events["precessing_residual"][2::3] < events["residual"][2::3] / 2)


def test_the_sidebands_hold_most_of_what_the_aligned_fit_misses():
    events, _ = searched()
    aligned, whole = (events[name][2::3].sum(1) / SNRS[2] ** 2 for name in ("fit_rho2", "precessing_rho2"))
    assert np.all(aligned < 0.85) and np.all(1 - whole < (1 - aligned) / 2) and np.all(whole < 1.02)


def test_the_detectors_agree_on_them_ever_more_surely():
    events, _ = searched()
    agreement = np.reshape(events["shared_precession"] - events["own_precession"].sum(1), (-1, len(SNRS)))
    assert np.all(np.diff(agreement) > 0) and np.all(agreement[:, 1] > 5)


def test_only_a_pair_that_is_loud_in_both_detectors_gains_for_it_and_that_has_a_limit():
    rho2 = np.array([[30.0, 30], [45, 1e4], [100, 100], [1e4, 100], [300, 300], [1e4, 1e4]])
    gain = _loudness(rho2, modes=3)
    assert not gain[:2].any() and 0 < gain[2] == gain[3] < gain[4] == pytest.approx(gain[5])
