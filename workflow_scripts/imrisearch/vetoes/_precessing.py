"""Fitting a template's sidebands to what its aligned modes leave, in one detector."""

from typing import NamedTuple

import numpy as np

from imrisearch.bank import _precession
from imrisearch.bank.templates import Bank
from imrisearch.filtering._sidebands import Sidebands
from imrisearch.filtering.probe import Probe, Segments
from imrisearch.vetoes import _aligned_fit


class SidebandFit(NamedTuple):
    evidence: np.ndarray  # (n,) twice ln of the Bayes factor for sidebands
    rho2: np.ndarray  # (n,) that they add to the fit
    rows: np.ndarray  # of the triggers that favour them. The others keep the aligned fit.
    spectra: np.ndarray  # (n_row, n_freq) to add to those triggers' fits


def fit_sidebands(
    bank: Bank,
    templates: np.ndarray,
    batch: Segments,
    spectra: np.ndarray,
    left_over: np.ndarray,
    rho2: np.ndarray,
    gain: np.ndarray,
) -> SidebandFit:
    """Return the posterior mean of the sidebands.

    spectra : (n, n_mode, n_freq) of the aligned fit, which has the SNR^2 `rho2`.
    left_over : (n, n_freq) the batch's data without that fit. gain : (n,) the correction for drift.
    """
    sidebands, gain = Sidebands.of(bank, spectra, batch.basis.frequencies, batch.weights), gain[:, None, None]
    scores = sidebands.scores(left_over)[:, 1:] * gain
    spreads = _precession.shipped_prior().of(bank, templates)
    evidence, amplitudes = _precession.fit_sidebands(spreads, rho2, scores)
    amplitudes[evidence <= 0] = 0
    added = np.sum(np.abs(scores) ** 2 - np.abs(scores - amplitudes) ** 2, axis=(1, 2))
    rows = np.flatnonzero(evidence > 0)
    return SidebandFit(evidence, added, rows, sidebands.take(rows).waveforms((amplitudes / gain)[rows]))


def sideband_scores(probe: Probe, templates: np.ndarray, rows: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return the orthonormal scores, (n, ORDERS, n_mode), of a row from each template's family.

    Holes are filled with the aligned fit, or the sidebands would take what they cut out for precession.
    """
    scores = np.empty((len(times), _precession.ORDERS, len(probe.bank.modes)), complex)
    is_holed = _aligned_fit.is_holed(probe, templates, times)
    for batch in probe.segments(templates, times):
        own, data = batch.rows, batch.data
        if is_holed[own].any():
            fitted = _aligned_fit.fit_through_holes(probe, batch, templates[own], rows[own], times[own])
            (spectra, _, _, fit, holed), data = fitted, data.copy()
            for row in holed:
                seen, _ = _aligned_fit.with_holes(
                    probe, fit[row], batch.start[row], batch.duration_s, times[own[row]]
                )
                data[row] += (fit[row] - seen) * batch.weights
        else:
            spectra = probe._spectra(batch, rows[own])
        scores[own] = Sidebands.of(probe.bank, spectra, batch.basis.frequencies, batch.weights).scores(data)
    # The aligned modes keep only the SNR that was seen.
    scores[is_holed, 0] *= probe.hole_correction(templates[is_holed], times[is_holed])
    return scores * probe.drift.gain(times)[:, None, None]
