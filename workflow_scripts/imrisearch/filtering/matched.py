"""The matched filter: every template of a bank, mode by mode, at the bank's own complex sample rate."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from imrisearch.bank.templates import ENERGY_LEVELS, Bank
from imrisearch.conditioning._passband import LEAST_SHARE, kept_shares
from imrisearch.conditioning.drift import Drift
from imrisearch.conditioning.piece import Piece
from imrisearch.filtering import interpolation, kernels, modes, transform, triggers
from imrisearch.filtering.lanes import LANES
from imrisearch.filtering.thresholds import Thresholds
from imrisearch.strain import segments
from imrisearch.tables import take
from imrisearch.tables._search import Triggers

# Templates are grouped by the overlap between blocks that they need. Both are in seconds.
OVERLAPS_S = np.array([1, 2, 3, 4, 6, 8, 12, 18, 30])
BLOCKS_S = (4, 8, 12, 16, 20, 24, 32, 40, 48, 64, 128)
# Of the overlap, this much follows the searched seconds: it holds the ringdown and the interpolation.
TRAIL_S = 0.5
TEMPLATE_BATCH = 8
# The screen adds up the modes' power with these weights for m = 2, 3, 4, 5 and beyond. The highest modes
# hold mostly noise, and at full weight they would hide the peak of the marginalised score on a shoulder.
SCREEN_WEIGHTS = (1.0, 1.0, 0.7, 0.4)
# A trigger's weighted power exceeds that of its fit by at least about this much for each higher mode.
SCREEN_SURPLUS = 0.5
# The screen passes a peak this far above the threshold even half-way between two samples.
SCREEN_HEADROOM = 1.0


@dataclass(frozen=True)
class Window:
    """Whole GPS seconds of a piece in which to seek triggers."""

    piece: Piece
    drift: Drift
    start: int
    end: int


@dataclass(frozen=True)
class _Blocks:
    """Blocks of data in batches of LANES."""

    window: np.ndarray  # (n_block,) position in the list of windows
    start: np.ndarray  # (n_block,) GPS of the first searched second
    data: np.ndarray  # (n_batch, size * POINT)
    gains: np.ndarray  # (n_batch, n_second, LANES)
    missing: np.ndarray  # (n_batch, LANES, n_hole, 2)


def _emphasis(bank: Bank) -> np.ndarray:
    return np.sqrt(np.take(SCREEN_WEIGHTS, bank.azimuthal - 2, mode="clip"))


def _least_power(bank: Bank, thresholds: Thresholds) -> float:
    """Return the weighted power below which a peak gives no trigger."""
    edge_on = np.average(_emphasis(bank) ** 2, weights=(bank.ratios**2).mean((0, 1)))
    return float(edge_on * thresholds.single + SCREEN_SURPLUS * (len(bank.modes) - 1)) - 0.5


def _cheapest_block(windows: Sequence[Window], overlap_s: int, rate: int) -> int:
    lengths = np.array([window.end - window.start for window in windows])

    def cost(block_s: int) -> float:
        batches = np.ceil(np.ceil(lengths / (block_s - overlap_s)).sum() / LANES)
        # Making the template costs about one more batch, and long blocks fall out of the cache.
        return (batches + 1) * block_s * (1 + block_s * rate / 30_000)

    return min(
        (each for each in BLOCKS_S if each > overlap_s and each * rate % transform.LEAF == 0), key=cost
    )


def _cut_blocks(windows: Sequence[Window], block_s: int, overlap_s: int, rate: int) -> _Blocks:
    step, lead = block_s - overlap_s, overlap_s - TRAIL_S
    numbers, starts, spectra, gains, missing = [], [], [], [], []
    for number, window in enumerate(windows):
        first = np.arange(window.start, window.end, step)
        seconds = first[:, None] + np.arange(step)
        numbers.append(np.full(len(first), number))
        starts.append(first)
        spectra.append(window.piece.spectra(first - lead, block_s, block_s * rate))
        gains.append(window.drift.gain(seconds) * (seconds < window.end))
        holes = window.piece.missing
        missing += [
            holes[(holes[:, 1] > each - lead) & (holes[:, 0] < each + step + TRAIL_S)] - each
            for each in first
        ]
    spare = -len(missing) % LANES
    padded = np.zeros((len(missing) + spare, max(1, *map(len, missing)), 2))
    for row, holes in zip(padded, missing, strict=False):
        row[: len(holes)] = holes
    return _Blocks(
        np.concatenate(numbers),
        np.concatenate(starts),
        transform.to_lanes(np.concatenate(spectra), transform.plan_transform(block_s * rate)),
        np.pad(np.concatenate(gains), ((0, spare), (0, 0))).reshape(-1, LANES, step).swapaxes(1, 2).copy(),
        padded.reshape(-1, LANES, *padded.shape[1:]),
    )


def _prepared_templates(
    bank: Bank, rows: np.ndarray, frequencies: np.ndarray, weights: np.ndarray
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Yield each template's row, its conjugate orthonormal modes, and its mixtures for `marginal_score`."""
    basis = bank.basis(frequencies)
    for first in range(0, len(rows), TEMPLATE_BATCH):
        batch = rows[first : first + TEMPLATE_BATCH]
        spectra = basis.spectra(bank.amplitude[batch], bank.phase[batch])
        lower = modes.cholesky(modes.overlaps(spectra, weights))
        filters = (_emphasis(bank)[:, None] * np.linalg.inv(lower)).astype(np.complex64) @ spectra
        np.conjugate(filters, out=filters)
        directions = modes.mixture_directions(bank.ratios[batch], bank.azimuthal, lower)
        yield from zip(batch, filters.view(np.float32), modes.split_directions(directions), strict=True)


def _filter_group(
    bank: Bank,
    rows: np.ndarray,
    windows: Sequence[Window],
    overlap_s: int,
    screen: float,
    thresholds: Thresholds,
    taps: np.ndarray,
    shadows: np.ndarray,
) -> Iterator[np.ndarray]:
    """Yield trigger rows in `kernels`' layout, with the window as BLOCK, and the template appended."""
    rate, block_s = bank.rate, _cheapest_block(windows, overlap_s, bank.rate)
    plan, lead = transform.plan_transform(block_s * rate), round((overlap_s - TRAIL_S) * rate)
    blocks = _cut_blocks(windows, block_s, overlap_s, rate)
    by_mode = transform.aligned_zeros(len(bank.modes), blocks.data.shape[1])
    series, hits = by_mode.ravel(), np.empty((block_s * rate, 2), np.int64)
    # Every other sample could be a peak. Memory that is never written costs nothing.
    buffer = np.empty((LANES * len(hits) // 2 + 1, kernels.FITS + modes.MIXTURES))
    weights = windows[0].piece.whitener.weights(block_s)[plan.order]
    least, emphasis = (
        (float(thresholds.rho2), float(thresholds.single), _least_power(bank, thresholds)),
        _emphasis(bank),
    )
    floors = np.zeros((len(blocks.data), LANES, (block_s - overlap_s) * kernels.FLOOR_CELLS), np.float32)
    # Scattered through the bank, the first few templates already shadow most of a loud transient's triggers.
    rows = rows[np.argsort(np.arange(len(rows)) * 0.618 % 1)]
    for row, filters, directions in _prepared_templates(bank, rows, plan.order / block_s, weights):
        for batch, data in enumerate(blocks.data):
            for factors, mode_series in zip(filters, by_mode, strict=True):
                transform.filter_lanes(data, factors, plan.radices, plan.twiddles, mode_series)
            corrections = blocks.gains[batch], blocks.missing[batch], bank.energy_times[row], ENERGY_LEVELS
            levels = kernels.screen_levels(screen, *corrections)
            count = kernels.screen(series, len(by_mode), lead, rate, levels, hits)
            if count and (
                count := kernels.find_triggers(
                    series,
                    hits[:count],
                    lead,
                    rate,
                    *corrections,
                    taps,
                    directions,
                    emphasis,
                    least,
                    shadows,
                    floors[batch],
                    buffer,
                )
            ):
                found = np.empty((count, buffer.shape[1] + 1))
                found[:, :-1], found[:, -1] = buffer[:count], row
                block = batch * LANES + found[:, kernels.BLOCK].astype(int)
                found[:, kernels.TIME] += blocks.start[block]
                found[:, kernels.BLOCK] = blocks.window[block]
                yield found


def filter_bank(
    bank: Bank, windows: Sequence[Window], thresholds: Thresholds, detector: int = 0, clustered: bool = True
) -> list[Triggers]:
    """Return the triggers of each window. The windows' pieces must share one whitener."""
    if not windows:
        return []
    in_band = int(np.sum(kept_shares(bank, windows[0].piece.whitener._removed_hz) > LEAST_SHARE))
    if 0 < in_band < len(bank.modes):
        thresholds = thresholds._with_fewer_modes(len(bank.modes), in_band)
    spectrum = interpolation.mode_power(bank, windows[0].piece.whitener.weights(interpolation.RESOLUTION_S))
    least = _least_power(bank, thresholds)
    screen = min(least, (least + SCREEN_HEADROOM) * interpolation.half_sample_share(*spectrum))
    taps = interpolation.interpolation_kernels(*spectrum)
    overlaps = OVERLAPS_S[
        np.searchsorted(OVERLAPS_S, TRAIL_S + kernels.TAPS / 2 / bank.rate - bank.support[:, 0])
    ]
    shadows = np.reshape(triggers.SHADOWS[1:] if clustered else (), (-1, 3)) * [triggers.BUCKET_S, 1, 1]
    parts = [np.empty((0, kernels.FITS + modes.MIXTURES + 1))]
    for overlap in np.unique(overlaps) if in_band else ():
        rows = np.flatnonzero(overlaps == overlap)
        parts += _filter_group(bank, rows, windows, int(overlap), screen, thresholds, taps, shadows)
    found = np.concatenate(parts)
    found = found[np.argsort(found[:, kernels.BLOCK], kind="stable")]
    fits = found[:, kernels.FITS : -1] / found[:, kernels.RHO2, None] * triggers.FIT_STEPS
    table: Triggers = {
        "detector": np.full(len(found), detector, np.uint8),
        "bank": np.full(len(found), bank.index, np.uint8),
        "template": found[:, -1].astype(np.uint16),
        "time": found[:, kernels.TIME],
        "rho2": found[:, kernels.RHO2].astype(np.float32),
        "rho2_single": found[:, kernels.SINGLE].astype(np.float32),
        "fits": np.minimum(np.round(fits), triggers.FIT_STEPS).astype(np.uint8),
    }
    edges = np.searchsorted(found[:, kernels.BLOCK], np.arange(len(windows) + 1))
    tables = [take(table, slice(low, high)) for low, high in zip(edges[:-1], edges[1:], strict=True)]
    return [triggers.cluster(each) for each in tables] if clustered else tables


def filter_piece(
    bank: Bank, piece: Piece, drift: Drift, thresholds: Thresholds, detector: int = 0
) -> Triggers:
    """Return the clustered triggers of a piece's searched span."""
    start, end = (int(each) for each in piece.searched)
    # A peak at the edge may be sampled in the neighbouring second.
    [found] = filter_bank(bank, [Window(piece, drift, start - 1, end + 1)], thresholds, detector)
    return take(found, segments.contains(piece.searched, found["time"]))
