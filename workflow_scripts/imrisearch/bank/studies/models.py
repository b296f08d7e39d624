"""Studies that need no bank: the volume kept by fewer modes, or by another model, at the true parameters."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy.fft

from imrisearch.bank.samples import Psd
from imrisearch.bank.studies.signals import Runs, Signals, frequency_grid, thin, whitening
from imrisearch.config.bank import Region
from imrisearch.tables._studies import Tiles
from imrisearch.waveforms import priors
from imrisearch.waveforms.binary import _azimuthal_numbers

# Tiles are even in ln M and ln q.
MASS_TILES = 6
Q_TILES = 4
SIGNALS_PER_TILE = 50
ORBITAL_PHASES = 128
# Times of the greatest summed scores, at which every orbital phase is tried.
TIMES_TRIED = 200

Row = Tiles[Any]


def best_match(signal: np.ndarray, parts: np.ndarray, m: np.ndarray) -> float:
    """Return the match of a signal with sum_i parts_i exp(i m_i phi), at the best time, phi and phase.

    signal : (n_freq,), parts : (n_part, n_freq), both whitened, on even frequencies.
    """
    signal, parts = signal / np.linalg.norm(signal), parts / np.linalg.norm(parts)
    size = scipy.fft.next_fast_len(4 * len(signal), real=True)
    series = scipy.fft.ifft(signal * parts.conj(), size, norm="forward")
    tried = np.argpartition(-np.abs(series).sum(0), min(TIMES_TRIED, size - 1))[:TIMES_TRIED]
    turns = np.exp(2j * np.pi * np.arange(ORBITAL_PHASES if len(m) > 1 else 1)[:, None] / ORBITAL_PHASES * m)
    norms = np.sqrt(np.sum(turns @ (parts @ parts.conj().T) * turns.conj(), axis=1).real)
    return float(np.max(np.abs(turns.conj() @ series[:, tried]).max(1) / norms))


def _tiles(runs: Runs, signals: Signals, region: Region) -> Iterator[tuple[Row, Signals, np.ndarray]]:
    """Yield the edges of each tile that holds signals, some of them, and their weights."""
    q_edges = np.geomspace(*priors.q_range(region), Q_TILES + 1)
    lightest, heaviest = priors.total_mass_range(region, q_edges)
    mass_edges = np.geomspace(lightest.min(), heaviest.max(), MASS_TILES + 1)
    tile = np.digitize(signals.total_mass, mass_edges[1:-1]) * Q_TILES + np.digitize(
        runs.q[signals.run], q_edges[1:-1]
    )
    for index in np.unique(tile):
        i, j = divmod(index, Q_TILES)
        members = signals.take(tile == index)
        rows, weights = thin(members.weight, SIGNALS_PER_TILE)
        edges: Row = {
            "total_mass_min": mass_edges[i],
            "total_mass_max": mass_edges[i + 1],
            "q_min": q_edges[j],
            "q_max": q_edges[j + 1],
            "signals": len(rows),
            "prior_share": weights.sum() / signals.weight.sum(),
        }
        yield edges, members.take(rows), weights


def _whitened_parts(runs: Runs, signals: Signals, psd: Psd) -> Iterator[np.ndarray]:
    """Yield each signal's modes as the detector sees them, (n_mode, n_freq)."""
    for run, mass, factors in zip(
        signals.run, signals.total_mass, signals.mode_factors(runs.modes), strict=True
    ):
        frequencies = frequency_grid(mass, runs.q[run])
        yield runs.spectra(run, mass, frequencies) * whitening(psd, frequencies) * factors[:, None]


def _figures(matches: Sequence[float] | np.ndarray, weights: np.ndarray) -> Row:
    return {
        "mean_match": np.average(matches, weights=weights),
        "volume_retained": np.average(np.power(matches, 3), weights=weights),
    }


def mode_content(runs: Runs, signals: Signals, modes: Sequence[int], region: Region, psd: Psd) -> list[Row]:
    """Return, by tile, the mean match^3 of whole signals with their own first 1, 2, ... of `modes`."""
    keep = [runs.modes.index(mode) for mode in modes]
    rows: list[Row] = []
    for edges, chosen, weights in _tiles(runs, signals, region):
        matches = [
            [
                best_match(parts.sum(0), partial[None], np.zeros(1))
                for partial in np.cumsum(parts[keep], axis=0)
            ]
            for parts in _whitened_parts(runs, chosen, psd)
        ]
        for n, column in enumerate(np.transpose(matches), 1):
            rows.append({"modes": " ".join(map(str, modes[:n])), **edges, **_figures(column, weights)})
    return rows


def model_matches(runs: Runs, signals: Signals, reference: Runs, region: Region, psd: Psd) -> list[Row]:
    """Return, by tile, the match of a model's signals with the reference model at the same parameters.

    Models put the zero of orbital phase in different places, so that phase is free, with the time.
    """
    shared = min(len(runs.q), len(reference.q))
    if not np.array_equal(runs.s1z[:shared], reference.s1z[:shared]):
        raise ValueError(f"The runs of {runs.model} and {reference.model} are of different binaries.")
    m = _azimuthal_numbers(reference.modes)
    rows: list[Row] = []
    for edges, chosen, weights in _tiles(runs, signals.take(signals.run < shared), region):
        both = zip(_whitened_parts(runs, chosen, psd), _whitened_parts(reference, chosen, psd), strict=True)
        matches = [best_match(parts.sum(0), theirs, m) for parts, theirs in both]
        rows.append(
            {"model": runs.model, "reference": reference.model, **edges, **_figures(matches, weights)}
        )
    return rows
