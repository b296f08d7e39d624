"""The matched filter: every template of a bank, mode by mode, at the bank's own complex sample rate."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numba
import numpy as np

from imrisearch.bank.templates import ENERGY_LEVELS, Bank
from imrisearch.conditioning._passband import LEAST_SHARE, kept_shares
from imrisearch.conditioning.drift import Drift
from imrisearch.conditioning.piece import Piece
from imrisearch.filtering import _blocks, _fixed_point, interpolation, kernels, modes, transform, triggers
from imrisearch.filtering._blocks import BLOCKS_S as BLOCKS_S
from imrisearch.filtering._blocks import OVERLAPS_S as OVERLAPS_S
from imrisearch.filtering._blocks import TRAIL_S as TRAIL_S
from imrisearch.filtering._blocks import Window as Window
from imrisearch.filtering._templates import orthonormal_filters
from imrisearch.filtering.lanes import LANES
from imrisearch.filtering.thresholds import Thresholds
from imrisearch.strain import segments
from imrisearch.tables import take
from imrisearch.tables._search import Triggers

# Templates made at once: this many, or more of short ones, as long as they stay in the cache.
TEMPLATE_BATCH, _BATCH_POINTS = 8, 40_000
# The screen adds up the modes' power with these weights for m = 2, 3, 4, 5 and beyond. The highest modes
# hold mostly noise, and at full weight they would hide the peak of the marginalised score on a shoulder.
SCREEN_WEIGHTS = (1.0, 1.0, 0.7, 0.4)
# A trigger's weighted power exceeds that of its fit by at least about this much for each higher mode.
SCREEN_SURPLUS = 0.5
# The screen passes a peak this far above the threshold even half-way between two samples.
SCREEN_HEADROOM = 1.0
# Beside a very loud transient, rounding in fixed point may exceed this share of the SNR at the threshold.
# Such a batch is filtered in floating point.
_WORST_ROUNDING = 0.01


class _Seeking(NamedTuple):
    """What makes a trigger in one bank, as the functions in `kernels` take it."""

    screen: float
    least: tuple[float, float, float]
    taps: np.ndarray
    emphasis: np.ndarray
    shadows: np.ndarray


class _Workspace(NamedTuple):
    """What the templates of one group share."""

    lead: int  # samples of a block before its first searched second
    rate: int
    radices: np.ndarray
    missing: np.ndarray
    floors: np.ndarray  # (n_batch, LANES, n_cell)
    hits: np.ndarray
    rows: np.ndarray


def _emphasis(bank: Bank) -> np.ndarray:
    return np.sqrt(np.take(SCREEN_WEIGHTS, bank.azimuthal - 2, mode="clip"))


def _least_power(bank: Bank, thresholds: Thresholds) -> float:
    """Return the weighted power below which a peak gives no trigger."""
    edge_on = np.average(_emphasis(bank) ** 2, weights=(bank.ratios**2).mean((0, 1)))
    return float(edge_on * thresholds.single + SCREEN_SURPLUS * (len(bank.modes) - 1)) - 0.5


@numba.njit(cache=True, error_model="numpy")
def _filter_template(
    batches: np.ndarray,
    data: np.ndarray,
    gains: np.ndarray,
    factors: np.ndarray,
    twiddles: np.ndarray,
    by_mode: np.ndarray,
    arrival: np.ndarray,
    directions: np.ndarray,
    seeking: _Seeking,
    space: _Workspace,
) -> np.ndarray:
    """Return one template's triggers in some batches, with BLOCK counted through all the batches."""
    found, series = space.rows[:0].copy(), by_mode.ravel()
    for batch in batches:
        for mode in range(len(by_mode)):
            transform.filter_lanes(data[batch], factors[mode], space.radices, twiddles, by_mode[mode])
        missing = space.missing[batch]
        levels = kernels.screen_levels(seeking.screen, gains[batch], missing, arrival, ENERGY_LEVELS)
        passed = kernels.screen(series, len(by_mode), space.lead, space.rate, levels, space.hits)
        if passed:
            count = kernels.find_triggers(
                series,
                space.hits[:passed],
                space.lead,
                space.rate,
                gains[batch],
                missing,
                arrival,
                ENERGY_LEVELS,
                seeking.taps,
                directions,
                seeking.emphasis,
                seeking.least,
                seeking.shadows,
                space.floors[batch],
                space.rows,
            )
            for row in range(count):
                space.rows[row, kernels.BLOCK] += batch * LANES
            found = np.concatenate((found, space.rows[:count]))
    return found


def _filter_group(
    bank: Bank, rows: np.ndarray, blocks: _blocks.Blocks, seeking: _Seeking
) -> Iterator[tuple[int, np.ndarray]]:
    """Yield templates, each with rows of its triggers in `kernels`' layout."""
    plan, size, n_mode = blocks.plan, len(blocks.weights), len(bank.modes)
    space = _Workspace(
        round((blocks.overlap_s - TRAIL_S) * bank.rate),
        bank.rate,
        plan.radices,
        blocks.missing,
        np.zeros((len(blocks.gains), LANES, blocks.gains.shape[1] * kernels.FLOOR_CELLS), np.float32),
        np.empty((size, 2), np.int64),
        # More than there can be peaks. Memory that is never written costs nothing.
        np.empty((LANES * size, kernels.FITS + modes.MIXTURES)),
    )
    floats = transform.aligned_zeros(n_mode, size * transform.POINT)
    counts = floats.ravel().view(np.int16)[: floats.size].reshape(floats.shape)
    factors, (points, gains) = np.empty((n_mode, 2 * size), np.int32), blocks.in_fixed_point
    coarseness = gains.max((1, 2)) * _fixed_point.rounding_counts(size) / np.sqrt(max(seeking.least[0], 1))
    batches, limits, twiddles = np.argsort(coarseness), sorted(coarseness), _fixed_point.twiddles(size)
    # Scattered through the bank, the first few templates already shadow most of a loud transient's triggers.
    rows = rows[np.argsort(np.arange(len(rows)) * 0.618 % 1)]
    for row, (real, imag), directions in orthonormal_filters(
        bank,
        np.array_split(rows, -(-len(rows) // max(TEMPLATE_BATCH, _BATCH_POINTS // size))),
        plan.order / blocks.block_s,
        blocks.weights[plan.order],
        seeking.emphasis,
    ):
        rest = bank.energy_times[row], directions, seeking, space
        unit = _fixed_point.round_template(real, imag, blocks.equaliser, factors)
        fine = bisect_left(limits, _WORST_ROUNDING / unit)
        yield row, _filter_template(batches[:fine], points, gains * unit, factors, twiddles, counts, *rest)
        if fine < len(batches):
            pairs = np.stack([real, imag], axis=-1).reshape(n_mode, -1)
            inputs = blocks.in_floats, blocks.gains, pairs, plan.twiddles, floats
            yield row, _filter_template(batches[fine:], *inputs, *rest)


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
    seeking = _Seeking(
        screen,
        (float(thresholds.rho2), float(thresholds.single), least),
        interpolation.interpolation_kernels(*spectrum),
        _emphasis(bank),
        np.reshape(triggers.SHADOWS[1:] if clustered else (), (-1, 3)) * [triggers.BUCKET_S, 1, 1],
    )
    needed_s = TRAIL_S + (kernels.TAPS / 2 + kernels.CLIMB_SAMPLES + 1) / bank.rate - bank.support[:, 0]
    parts = [np.empty((0, kernels.FITS + modes.MIXTURES + 1))]
    for rows, block_s, overlap_s in _blocks.group_templates(needed_s, windows, bank.rate) if in_band else ():
        blocks = _blocks.cut_blocks(windows, block_s, overlap_s, bank.rate)
        templates, peaks = zip(*_filter_group(bank, rows, blocks, seeking), strict=True)
        parts.append(np.column_stack([np.concatenate(peaks), np.repeat(templates, list(map(len, peaks)))]))
        block = parts[-1][:, kernels.BLOCK].astype(int)
        parts[-1][:, kernels.TIME] += blocks.start[block]
        parts[-1][:, kernels.BLOCK] = blocks.window[block]
    found = np.concatenate(parts)
    found = found[np.argsort(found[:, kernels.BLOCK], kind="stable")]
    rho2, single = (triggers._rounded_up(found[:, column]) for column in (kernels.RHO2, kernels.SINGLE))
    table: Triggers = {
        "detector": np.full(len(found), detector, np.uint8),
        "bank": np.full(len(found), bank.index, np.uint8),
        "template": found[:, -1].astype(np.uint16),
        "time": found[:, kernels.TIME],
        "rho2": rho2,
        "rho2_single": single,
        "fits": triggers._in_fit_steps(found[:, kernels.FITS : -1], rho2),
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
