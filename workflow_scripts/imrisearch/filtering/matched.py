"""The matched filter: every template of a bank, mode by mode, at the bank's own complex sample rate."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numba
import numpy as np

from imrisearch.bank.templates import ENERGY_LEVELS, Bank
from imrisearch.conditioning._passband import LEAST_SHARE, kept_shares
from imrisearch.conditioning.drift import Drift
from imrisearch.conditioning.piece import Piece
from imrisearch.conditioning.whitening import Whitener
from imrisearch.filtering import (
    _blocks,
    _fixed_point,
    _fourier,
    _peaks,
    _templates,
    interpolation,
    kernels,
    modes,
    triggers,
)
from imrisearch.filtering._blocks import BLOCKS_S as BLOCKS_S
from imrisearch.filtering._blocks import OVERLAPS_S as OVERLAPS_S
from imrisearch.filtering._blocks import TRAIL_S as TRAIL_S
from imrisearch.filtering._blocks import Window as Window
from imrisearch.filtering.lanes import helper
from imrisearch.filtering.thresholds import Thresholds
from imrisearch.strain import segments
from imrisearch.tables import take
from imrisearch.tables._search import Triggers

# Templates in one call of the kernel, which no other thread can interrupt.
TEMPLATE_BATCH = 16 * _templates.AT_ONCE
# The screen adds up the modes' power with these weights for m = 2, 3, 4, 5 and beyond. The highest modes
# hold mostly noise, and at full weight they would hide the peak of the marginalised score on a shoulder.
SCREEN_WEIGHTS = (1.0, 1.0, 0.7, 0.4)
# A trigger's weighted power exceeds that of its fit by at least about this much for each higher mode.
SCREEN_SURPLUS = 0.5
# The screen passes a peak this far above the threshold even half-way between two samples.
SCREEN_HEADROOM = 1.0
# Beside a very loud transient, rounding in fixed point may exceed this share of the SNR at the threshold.
# Such a block is filtered in floating point.
_WORST_ROUNDING = 0.01


class _Transform(NamedTuple):
    """What `_fourier.correlate` takes, in one type of number."""

    data: np.ndarray  # (n_block, n)
    radices: np.ndarray
    twiddles: np.ndarray
    scratch: np.ndarray
    series: np.ndarray  # (n_mode, n)

    @classmethod
    def of(cls, data: np.ndarray, plan: _fourier.Plan, n_mode: int) -> "_Transform":
        twiddles = plan.twiddles if data.dtype == np.float32 else plan.fixed_twiddles
        scratch = _fourier.aligned((4 * _fourier.TILE,), data.dtype)
        return cls(data, plan.radices, twiddles, scratch, plan.empty_series(n_mode, data.dtype))


class _Group(NamedTuple):
    """Templates that share their blocks, and the room to filter them in."""

    recipes: _templates.Recipes
    arrival: np.ndarray  # (n, n_mode, n_level) s
    wanted: np.ndarray  # (n, n_window) bool
    blocks: _blocks.Blocks
    coarseness: (
        np.ndarray
    )  # (n_block,) the rounding error over the SNR at the threshold, for a template's unit
    fixed: _Transform
    floating: _Transform
    filters: np.ndarray
    counts: np.ndarray  # one template's filters in fixed point
    floors: np.ndarray  # of all the windows, one after another
    edges: np.ndarray  # (n_window + 1,) where the floors of each start
    room: _peaks.Scratch


def _emphasis(bank: Bank) -> np.ndarray:
    return np.sqrt(np.take(SCREEN_WEIGHTS, bank.azimuthal - 2, mode="clip"))


def _interpolators(bank: Bank, whitener: Whitener) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the taps, their weights for the survey, and the share of a peak left half a sample away."""
    spectrum = interpolation.mode_power(bank, whitener.weights(interpolation.RESOLUTION_S))
    taps = interpolation.interpolation_kernels(*spectrum)
    return taps, _peaks.survey_weights(taps), interpolation.half_sample_share(*spectrum)


def _least_power(bank: Bank, thresholds: Thresholds) -> float:
    """Return the weighted power below which a peak gives no trigger."""
    edge_on = np.average(_emphasis(bank) ** 2, weights=(bank.ratios**2).mean((0, 1)))
    return float(edge_on * thresholds.single + SCREEN_SURPLUS * (len(bank.modes) - 1)) - 0.5


@helper
def _filter_blocks(
    group: _Group,
    transform: _Transform,
    factors: np.ndarray,
    units: np.ndarray,
    template: int,
    directions: np.ndarray,
    seeking: _peaks.Seeking,
    rows: np.ndarray,
) -> int:
    """Write one template's triggers and count them. `units` is a count's worth by block, or 0 to skip."""
    blocks, series, arrival, count = group.blocks, transform.series, group.arrival[template], 0
    for block in range(len(units)):
        window = blocks.window[block]
        if not (units[block] and group.wanted[template, window]):
            continue
        for mode in range(len(series)):
            _fourier.correlate(
                transform.data[block],
                factors[mode],
                transform.radices,
                transform.twiddles,
                transform.scratch,
                series[mode],
            )
        stretch = _peaks.Stretch(
            blocks.lead,
            blocks.gains[block, : blocks.seconds[block]],
            units[block],
            blocks.missing[block, : blocks.holes[block]],
            window,
            blocks.second[block],
            group.floors[group.edges[window] : group.edges[window + 1]],
        )
        hits = group.room.hits[: _peaks.screen(series, stretch, arrival, seeking, group.room)]
        count = _peaks.find_triggers(
            series, hits, stretch, arrival, directions, seeking, group.room, rows, count
        )
    return count


@numba.njit(cache=True, error_model="numpy")
def _filter_templates(
    group: _Group, first: int, last: int, seeking: _peaks.Seeking, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return how many triggers some of a group's templates have, and their rows, in `kernels`' layout."""
    recipes, n_mode = group.recipes, len(group.counts)
    numbers, found = np.zeros(last - first, np.int64), [rows[:0].copy()]
    lower = np.zeros((1, n_mode, n_mode), np.complex128)
    for template in range(first, last):
        if template % _templates.AT_ONCE == 0:
            _templates.conjugate_modes(recipes, template, group.filters)
        filters = group.filters[template % _templates.AT_ONCE]
        _templates.orthonormalise(filters, recipes.weights, seeking.emphasis, lower[0])
        mixtures = recipes.mixtures[template : template + 1]
        directions = _templates._directions(mixtures, recipes.turns, lower.astype(np.complex64))[0]
        unit = _fixed_point.round_template(filters.ravel(), group.counts.ravel())
        is_coarse = group.coarseness * unit > _WORST_ROUNDING
        rest = template, directions, seeking
        count = _filter_blocks(
            group, group.fixed, group.counts, group.blocks.units * unit * ~is_coarse, *rest, rows
        )
        if is_coarse.any():
            count += _filter_blocks(group, group.floating, filters, 1.0 * is_coarse, *rest, rows[count:])
        numbers[template - first] = count
        found.append(rows[:count].copy())
    result, filled = np.empty((numbers.sum(), rows.shape[1])), 0
    for part in found:
        for row in part:
            for column in range(len(row)):
                result[filled, column] = row[column]
            filled += 1
    return numbers, result


def _filter_groups(
    bank: Bank, wanted: np.ndarray, windows: Sequence[Window], seeking: _peaks.Seeking
) -> Iterator[np.ndarray]:
    """Yield triggers in `kernels`' layout, with the template in a last column."""
    n_mode, whitener, templates = len(bank.modes), windows[0].piece.whitener, np.flatnonzero(wanted.any(1))
    needed_s = (
        TRAIL_S + (kernels.TAPS / 2 + kernels.CLIMB_SAMPLES + 1) / bank.rate - bank.support[templates, 0]
    )
    seconds = np.cumsum([0, *(max(window.end - window.start, 0) for window in windows)])
    floors = np.zeros(seconds[-1] * kernels.FLOOR_CELLS, np.float32)
    # More than one template can have peaks. Memory that is never written costs nothing.
    most = int((seconds[-1] + len(windows)) / _peaks._SAME_PEAK_S)
    triggers = np.empty((most, kernels.FITS + modes.MIXTURES))
    for rows, block_s, overlap_s in _blocks.group_templates(needed_s, windows, bank.rate, n_mode):
        # Scattered through the bank, the first few already shadow most of a loud transient's triggers.
        rows = templates[rows][np.argsort(np.arange(len(rows)) * 0.618 % 1)]
        plan = _fourier.plan_for(block_s * bank.rate)
        weights = whitener.weights(block_s)[: plan.size]
        shape = _fixed_point.equaliser(weights, block_s)
        blocks = _blocks.cut_blocks(windows, block_s, overlap_s, bank.rate, shape)
        recipes = _templates.Recipes.of(bank, rows, plan.bins / block_s, weights[plan.bins], shape[plan.bins])
        error = _fixed_point.rounding_counts(plan.size) / np.sqrt(max(seeking.least[0], 1))
        group = _Group(
            recipes,
            bank.energy_times[rows],
            np.ascontiguousarray(wanted[rows]),
            blocks,
            blocks.gains.max(1) * blocks.units * error,
            _Transform.of(blocks.counts, plan, n_mode),
            _Transform.of(blocks.floats, plan, n_mode),
            recipes.empty_filters(),
            _fourier.aligned((n_mode, 2 * len(plan.bins)), np.int16),
            floors,
            seconds * kernels.FLOOR_CELLS,
            _peaks.Scratch.of(plan.size, n_mode, modes.MIXTURES, recipes.turns.shape[2]),
        )
        for first in range(0, len(rows), TEMPLATE_BATCH):
            last = min(first + TEMPLATE_BATCH, len(rows))
            numbers, found = _filter_templates(group, first, last, seeking, triggers)
            yield np.column_stack([found, np.repeat(rows[first:last], numbers)])


def filter_bank(
    bank: Bank,
    windows: Sequence[Window],
    thresholds: Thresholds,
    detector: int = 0,
    clustered: bool = True,
    _wanted: np.ndarray | None = None,
) -> list[Triggers]:
    """Return the triggers of each window. The windows' pieces must share one whitener.

    _wanted : (size, n_window) which templates to filter in which windows, if not all.
    """
    if not windows:
        return []
    in_band = int(np.sum(kept_shares(bank, windows[0].piece.whitener._removed_hz) > LEAST_SHARE))
    if 0 < in_band < len(bank.modes):
        thresholds = thresholds._with_fewer_modes(len(bank.modes), in_band)
    taps, weights, half_sample_share = _interpolators(bank, windows[0].piece.whitener)
    least = _least_power(bank, thresholds)
    screen = min(least, (least + SCREEN_HEADROOM) * half_sample_share)
    seeking = _peaks.Seeking(
        int(bank.rate),
        screen,
        (float(thresholds.rho2), float(thresholds.single), least),
        taps,
        weights,
        _emphasis(bank),
        np.reshape(triggers.SHADOWS[1:] if clustered else (), (-1, 3)) * [triggers.BUCKET_S, 1, 1],
        ENERGY_LEVELS,
    )
    wanted = np.ones((bank.size, len(windows)), bool) if _wanted is None else _wanted
    none = np.empty((0, kernels.FITS + modes.MIXTURES + 1))
    has_work = in_band and any(each.end > each.start for each in windows)
    found = np.concatenate([none, *(_filter_groups(bank, wanted, windows, seeking) if has_work else ())])
    window, template = found[:, kernels.BLOCK].astype(int), found[:, -1].astype(np.uint16)
    time = found[:, kernels.TIME] + np.array([each.start for each in windows])[window]
    rho2 = triggers._rounded_up(found[:, kernels.RHO2])
    if clustered:
        rows = np.flatnonzero(triggers._unshadowed_in_groups(window, time, rho2, triggers.SHADOWS))
        rows = rows[np.lexsort((template[rows], time[rows], window[rows]))]
    else:
        rows = np.argsort(window, kind="stable")
    table: Triggers = {
        "detector": np.full(len(rows), detector, np.uint8),
        "bank": np.full(len(rows), bank.index, np.uint8),
        "template": template[rows],
        "time": time[rows],
        "rho2": rho2[rows],
        "rho2_single": triggers._rounded_up(found[rows, kernels.SINGLE]),
        "fits": triggers._in_fit_steps(np.take(found, rows, axis=0)[:, kernels.FITS : -1], rho2[rows]),
    }
    edges = np.searchsorted(window[rows], np.arange(len(windows) + 1))
    return [take(table, slice(low, high)) for low, high in pairwise(edges.tolist())]


def filter_piece(
    bank: Bank, piece: Piece, drift: Drift, thresholds: Thresholds, detector: int = 0
) -> Triggers:
    """Return the clustered triggers of a piece's searched span."""
    start, end = (int(each) for each in piece.searched)
    # A peak at the edge may be sampled in the neighbouring second.
    [found] = filter_bank(bank, [Window(piece, drift, start - 1, end + 1)], thresholds, detector)
    return take(found, segments.contains(piece.searched, found["time"]))
