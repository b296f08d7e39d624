"""Telling a loud signal from a glitch before a hole is cut, in one detector alone."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from imrisearch.bank.templates import Bank
from imrisearch.conditioning.drift import Drift
from imrisearch.conditioning.inpainting import _inpaint_whitened
from imrisearch.conditioning.piece import Piece, sample_mask
from imrisearch.conditioning.pipeline import Explainer
from imrisearch.filtering._loudest import contenders
from imrisearch.filtering.matched import Window
from imrisearch.filtering.probe import Probe
from imrisearch.filtering.thresholds import Thresholds
from imrisearch.strain import segments
from imrisearch.strain.series import SAMPLE_RATE
from imrisearch.vetoes import consistency, cuts

# No signal below SNR 20 trips a hole test, so a template with less than this cannot explain one.
LEAST_RHO2 = 200.0
# A signal's worst excess comes within this of its linear-free time, in seconds before and after.
REACH_S = (0.6, 0.4)
# Whitening spreads a loud signal this far past its template's support.
RINGING_S = 1.0
# A third of loud tomtes and koi fish pass the cuts. A blip then has this share of the physical fit's rho^2.
_BLIP_LIKE = 0.9
# Such a transient is cut after all if it hides a trigger that passes the cuts: a signal beside a loud glitch
# is commoner than a glitch beside a loud signal. Weak scattered light seldom reaches this level.
_HIDDEN_RHO2 = 70.0
# It is sought with this much inpainted to each side, from twice that distance on to the next, in a window of
# the last length.
_TRIAL_HOLE_S, _TRIAL_REACH_S, _TRIAL_S = 1 / 8, 2.5, 48
# A loud, heavy signal's own last cycles look like blips for this long before its merger.
_OWN_CYCLES_S = 0.6
# Noise seldom adds more to the misfit of a signal's modes, which has about three degrees of freedom.
_NOISE_MISFIT = 8.0


class _Fit(NamedTuple):
    """The best template in a window."""

    span: np.ndarray  # (2,) GPS, with the ringing
    merger: float
    passes: bool  # every cut
    is_blip_like: bool
    has_physical_modes: bool


def _window(piece: Piece, first: float, last: float) -> Window:
    return Window(piece, Drift.none(piece), int(first), int(last) + 1)


def _best_fits(banks: Sequence[Bank], windows: Sequence[Window], least_rho2: float) -> dict[int, _Fit]:
    """Return the fits by the number of their window. One without a trigger has none."""
    best: dict[int, tuple[float, Bank, int, float]] = {}
    for bank, number, found in contenders(banks, windows, lambda _: Thresholds(least_rho2, least_rho2)):
        if len(found["rho2"]) and found["rho2"].max() > best.get(number, (0.0,))[0]:
            row = found["rho2"].argmax()
            best[number] = found["rho2"][row], bank, found["template"][row], found["time"][row]
    fits = {}
    for number, (_, bank, template, time) in best.items():
        probe = Probe(bank, windows[number].piece, windows[number].drift)
        statistics = consistency.measure(probe, np.array([template]), np.array([time]))
        # Precession mixes the modes as no aligned signal does, so only half of their misfit counts.
        physical = statistics["precessing_rho2"] - statistics["mode_misfit"] / 2
        fits[number] = _Fit(
            time + bank.support[template].astype(float) + [-RINGING_S, RINGING_S],
            time + float(bank.merger_offset[template]),
            not any(failed[0] for failed in cuts.failed_cuts(statistics).values()),
            statistics["blip_rho2"][0] > _BLIP_LIKE * physical[0],
            statistics["mode_misfit"][0] < cuts.MISFIT_SHARE * statistics["fit_rho2"][0] + _NOISE_MISFIT,
        )
    return fits


def _without(piece: Piece, time: float) -> Piece:
    """Return the seconds of a piece around a GPS time, with a hole there."""
    first = max(0, int(time) - piece.start - _TRIAL_S // 2)
    start, seconds = piece.start + first, slice(first, first + _TRIAL_S)
    whitened = piece.whitened.reshape(-1, SAMPLE_RATE)[seconds].ravel()
    holes = segments.union(piece.holes, [time - _TRIAL_HOLE_S, time + _TRIAL_HOLE_S])
    in_hole = sample_mask(segments.intersect(holes, [time - 1, time + 1]) - start, len(whitened))
    return replace(
        piece,
        start=start,
        whitened=_inpaint_whitened(whitened, in_hole, piece.whitener),
        holes=holes,
        erased=piece.erased[first : first + _TRIAL_S + 1],
        flags=piece.flags[seconds],
    )


def explain_excess(
    banks: Sequence[Bank], pieces: Sequence[Piece], peaks: Sequence[np.ndarray]
) -> list[np.ndarray]:
    """Return for each piece the spans of the signals that explain the excess at its GPS times `peaks`.

    A signal explains it if, with the best template and its sidebands subtracted, it passes every cut.
    One that looks like a blip must also hide no other such trigger. If both look like blips, either may be
    the glitch, and the loud one stays if its modes are a signal's.
    """
    owners = [number for number, times in enumerate(peaks) for _ in times]
    times = np.concatenate(peaks)
    windows = [
        _window(pieces[owner], time - REACH_S[1], time + REACH_S[0])
        for owner, time in zip(owners, times, strict=True)
    ]
    fits = _best_fits(banks, windows, LEAST_RHO2)
    kept = {k: fit for k, fit in fits.items() if fit.passes and fit.span[0] < times[k] < fit.span[1]}
    doubted = [k for k, fit in kept.items() if fit.is_blip_like]
    trials = [
        _window(
            _without(windows[k].piece, kept[k].merger), times[k] - _TRIAL_REACH_S, times[k] + _TRIAL_REACH_S
        )
        for k in doubted
    ]
    for number, hidden in _best_fits(banks, trials, _HIDDEN_RHO2).items():
        loud = kept[doubted[number]]
        lag_s = hidden.merger - loud.merger
        may_be_own = abs(lag_s) < 2 * _TRIAL_HOLE_S or (hidden.is_blip_like and -_OWN_CYCLES_S < lag_s < 0)
        if hidden.passes and not may_be_own and not (hidden.is_blip_like and loud.has_physical_modes):
            del kept[doubted[number]]
    return [
        np.reshape([fit.span for k, fit in kept.items() if owners[k] == owner], (-1, 2))
        for owner in range(len(pieces))
    ]


def explainer(banks: Sequence[Bank]) -> Explainer:
    return partial(explain_excess, banks)
