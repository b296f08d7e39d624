"""How much a trigger looks like its template: the statistics behind every veto, from one detector alone."""

from typing import NamedTuple, TypedDict, cast

import numpy as np
import scipy.fft

from imrisearch.bank.templates import ENERGY_LEVELS
from imrisearch.conditioning import power
from imrisearch.conditioning.piece import cut_windows
from imrisearch.filtering import _templates, kernels, modes
from imrisearch.filtering.probe import Probe, Segments
from imrisearch.filtering.thresholds import same_tail
from imrisearch.strain.series import SAMPLE_RATE
from imrisearch.tables import Table
from imrisearch.tables._search import GlitchShapes, Statistics, Surroundings
from imrisearch.tables._typed import loose, meanings, names_of
from imrisearch.vetoes import blips, bursts
from imrisearch.vetoes._aligned_fit import fit_through_holes, shares_left, whitened_fit, with_holes
from imrisearch.vetoes._precessing import fit_sidebands

GLITCH_SHAPES, STATISTICS = meanings(GlitchShapes), meanings(Statistics)
SURROUNDINGS = names_of(Surroundings)
# Weaker triggers, for three modes, are nearly all Gaussian noise, and no test can tell them from signals.
TESTED_RHO2 = 32.0
BANDS = 18
SPLITS = (([0], [4, 5]), ([0, 1], [4, 5]), ([0, 5], [2, 3]), ([0, 1, 2], [3, 4, 5]))
# The second of strain that is tested ends this long after the merger.
SNIPPET_TAIL_S = 0.35
RESIDUAL_CROSSINGS_PER_S = 1e-3
SECONDARY_S = 0.1
CORE_LEVELS = np.searchsorted(ENERGY_LEVELS, [0.05, 0.95])
# Enough to hide the cost of a call, and few enough for the cache.
_SNIPPET_BATCH = 64


class _BandTests(TypedDict):
    chi2_6: np.ndarray
    chi2_18: np.ndarray
    split: np.ndarray


class _Untested(Surroundings):
    drift: np.ndarray


def tested_level(modes: int) -> float:
    return same_tail(TESTED_RHO2, 6, 2 * modes)


def band_tests(residual: np.ndarray, expected: np.ndarray) -> _BandTests:
    """Return the chi^2 and split statistics.

    residual : (n, n_freq) terms of (data - fit|fit). expected : the terms of (fit|fit), in the same units.
    """
    cumulative = np.cumsum(np.maximum(expected, 0), axis=1)
    steps = np.arange(BANDS) / BANDS
    first = np.array([np.searchsorted(row, steps * row[-1]) for row in cumulative], int).reshape(-1, BANDS)
    first = (first + expected.shape[1] * np.arange(len(first))[:, None]).ravel()
    has_bins = np.diff(first, append=expected.size) > 0

    def sums(values: np.ndarray) -> np.ndarray:
        return (np.add.reduceat(values.ravel(), first) * has_bins.astype(float)).reshape(-1, BANDS)

    miss, energy = sums(residual), np.maximum(sums(expected), 1e-3)
    miss_6, energy_6 = (each.reshape(-1, 6, BANDS // 6).sum(-1) for each in (miss, energy))
    splits = []
    for sets in SPLITS:
        (a, weight_a), (b, weight_b) = ((miss_6[:, each].sum(1), energy_6[:, each].sum(1)) for each in sets)
        splits.append(np.abs(a / weight_a - b / weight_b) ** 2 / (1 / weight_a + 1 / weight_b))
    return {
        "chi2_6": (np.abs(miss_6) ** 2 / energy_6).sum(1),
        "chi2_18": (np.abs(miss) ** 2 / energy).sum(1),
        "split": np.max(splits, axis=0),
    }


class _Snippets(NamedTuple):
    """The second of whitened strain around each trigger, and what is left of it without each fit."""

    start: np.ndarray  # (n,) GPS
    strain: np.ndarray  # (n, SAMPLE_RATE)
    residual: np.ndarray
    precessing_residual: np.ndarray


def _seconds_of(strain: np.ndarray, first: np.ndarray) -> np.ndarray:
    return np.take_along_axis(strain, first[:, None] + np.arange(SAMPLE_RATE), axis=1)


def _template_tests(
    probe: Probe, batch: Segments, parents: np.ndarray, rows: np.ndarray, times: np.ndarray
) -> tuple[Table, _Snippets]:
    bank, piece = probe.bank, probe.piece
    spectra, lower, zeta, fit, holed = fit_through_holes(probe, batch, parents, rows, times)
    gain = probe.drift.gain(times)
    seen, model = fit.copy(), whitened_fit(probe, batch, fit)
    for row in holed:
        seen[row], model[row] = with_holes(probe, fit[row], batch.start[row], batch.duration_s, times[row])
    zeta = zeta * gain[:, None]
    rho2 = (np.abs(zeta) ** 2).sum(1)
    directions = _templates.directions(bank.ratios[parents], bank.azimuthal, lower)
    grid, fits = np.empty((2, directions.shape[-1]), np.float32), np.empty(modes.MIXTURES)
    single = [kernels._marginal_score(*each, grid, fits) for each in zip(zeta, directions, strict=True)]

    gain2 = (gain**2).astype(np.float32)[:, None]
    expected = seen * fit.conj() * batch.weights
    left_over = batch.data - seen * batch.weights
    terms, expected = fit.conj() * gain2, expected.real * gain2
    tests = band_tests(left_over * terms, expected)
    sidebands = fit_sidebands(bank, parents, batch, spectra, left_over, rho2, gain)
    some, precessing_chi2 = sidebands.rows, tests["chi2_18"].copy()
    rest = left_over[some] - sidebands.spectra * batch.weights
    precessing_chi2[some] = band_tests(rest * terms[some], expected[some])["chi2_18"]
    series = scipy.fft.ifft(batch.data * spectra[:, 0].conj(), norm="forward")
    reach = round(SECONDARY_S * bank.rate)
    secondary = (
        np.abs(series[:, np.arange(-reach, reach + 1)]).max(1) ** 2 * (gain / lower[:, 0, 0].real) ** 2
    )

    end = np.minimum(times + bank.merger_offset[rows] + SNIPPET_TAIL_S, batch.start + batch.duration_s)
    first = np.floor((end - 1 - batch.start) * SAMPLE_RATE).astype(int)
    offset = np.round((batch.start - piece.start) * SAMPLE_RATE).astype(int)
    snippets = cut_windows(piece.whitened, first + offset, SAMPLE_RATE)
    residual = snippets - _seconds_of(model, first)
    precessing_residual = residual.copy()
    precessing_residual[some] -= _seconds_of(whitened_fit(probe, batch, sidebands.spectra), first[some])
    measured = {
        "precession": sidebands.evidence,
        "precessing_rho2": rho2 + sidebands.rho2,
        "precessing_chi2": precessing_chi2,
        "fit_rho2": rho2,
        "fit_duration": np.diff(core_span(probe, parents))[:, 0],
        "mode_misfit": rho2 - single,
        "share_22": np.abs(zeta[:, 0]) ** 2 / rho2,
        **loose(tests),
        "secondary_rho2": secondary,
    }
    return measured, _Snippets(batch.start + first / SAMPLE_RATE, snippets, residual, precessing_residual)


def _excess_snr(residual: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Return the SNR by which the loudest power test of each row exceeds Gaussian noise."""
    if not len(residual):
        return np.empty(0)
    loudest = np.sqrt(power.largest(residual) / np.maximum(variance, 1)[:, None])
    return (loudest - np.sqrt(power.noise_thresholds(RESIDUAL_CROSSINGS_PER_S))).max(1)


def _snippet_tests(probe: Probe, snippets: _Snippets, times: np.ndarray) -> Table:
    drift, second, gain2 = probe.drift, probe.drift.second(times), probe.drift.gain(times) ** 2
    excess = _excess_snr(snippets.residual, drift.variance[second])
    # A residual that Gaussian noise could leave passes in any case.
    precessing_excess, is_loud = excess.copy(), excess > 0
    precessing_excess[is_loud] = _excess_snr(
        snippets.precessing_residual[is_loud], drift.variance[second[is_loud]]
    )
    blip = blips.fit_blips(probe.piece, snippets.start)
    burst = bursts.fit_bursts(snippets.strain, snippets.residual)
    return {
        "residual": excess,
        "precessing_residual": precessing_excess,
        "blip_rho2": blip["rho2"] * gain2,
        "drift": drift.variance[second],
        "fast_drift": drift.fast_variance[second] / drift.variance[second],
        "transients": drift.transients[second],
        "blip_hz": blip["hz"],
        "blip_bandwidth": blip["bandwidth"],
        "blip_cosine": blip["cosine"],
        "blip_sine": blip["sine"],
        "burst_rho2": burst["rho2"] * gain2,
        "burst_hz": burst["hz"],
        "burst_width": burst["width_s"],
        "burst_residual": burst["residual"] * gain2,
    }


def core_span(probe: Probe, templates: np.ndarray) -> np.ndarray:
    """Return the times, (n, 2) s from the trigger's, between which the 22 mode has 5-95% of its energy."""
    return probe.bank.energy_times[templates, 0][:, CORE_LEVELS]


def measure(probe: Probe, templates: np.ndarray, times: np.ndarray, refine: bool = True) -> Statistics:
    """Refine triggers in their own detector, and return the STATISTICS of each.

    The fit uses every mode that the bank holds, so that no mode of a signal is taken for a glitch's residual.
    """
    probe = probe.with_all_modes()
    result = {name: np.zeros(len(times), np.float32) for name in STATISTICS}
    if not len(times):
        return cast(Statistics, result)
    scores = probe.family_scores(templates, times, refine)
    best = np.arange(len(times)), scores.rho2.argmax(1)
    rows, times = probe.bank.family[templates][best], scores.time[best]
    snippets = _Snippets(np.empty(len(times)), *np.empty((3, len(times), SAMPLE_RATE), np.float32))
    for batch in probe.segments(templates, times):
        picked = batch.rows
        measured, cut = _template_tests(probe, batch, templates[picked], rows[picked], times[picked])
        for whole, part in zip(snippets, cut, strict=True):
            whole[picked] = part
        for name, values in measured.items():
            result[name][picked] = values
    for first in range(0, len(times), _SNIPPET_BATCH):
        some = slice(first, first + _SNIPPET_BATCH)
        for name, values in _snippet_tests(
            probe, _Snippets(*(each[some] for each in snippets)), times[some]
        ).items():
            result[name][some] = values
    return cast(Statistics, result)


def hole_distance(probe: Probe, templates: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return the seconds from each trigger's core to the nearest hole, capped at a minute."""
    span = times[:, None] + core_span(probe, templates)
    span[:, 1] = np.maximum(span[:, 1], times)
    holes = np.vstack([[-np.inf, -np.inf], probe.piece.holes, [np.inf, np.inf]])
    following = np.searchsorted(holes[:, 1], span[:, 0])
    return np.clip(np.minimum(span[:, 0] - holes[following - 1, 1], holes[following, 0] - span[:, 1]), 0, 60)


def surroundings(probe: Probe, templates: np.ndarray, times: np.ndarray) -> _Untested:
    """Return what even an untested trigger has: its distance from a hole, its flags, and the drift."""
    piece = probe.piece
    ends = times, times + probe.bank.merger_offset[templates]
    first, last = (
        piece.flags[np.clip(each.astype(int) - piece.start, 0, len(piece.flags) - 1)] for each in ends
    )
    return {
        "hole_distance": hole_distance(probe, templates, times),
        "hole_share": 1 - shares_left(probe, templates, times)[:, 0],
        "flags": first | last,
        "drift": probe.drift.variance[probe.drift.second(times)],
    }
