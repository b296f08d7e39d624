"""Telling a loud signal from a glitch before a hole is cut, in one detector alone."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from imrisearch.bank.templates import Bank
from imrisearch.conditioning.drift import Drift
from imrisearch.conditioning.piece import Piece
from imrisearch.conditioning.pipeline import Explainer
from imrisearch.filtering.matched import Window, filter_bank
from imrisearch.filtering.probe import Probe
from imrisearch.filtering.thresholds import Thresholds
from imrisearch.vetoes import consistency, cuts

# No signal below SNR 20 trips a hole test, so a template with less than this cannot explain one.
LEAST_RHO2 = 200.0
# A signal's worst excess comes within this of its linear-free time, in seconds before and after.
REACH_S = (0.6, 0.4)
# Whitening spreads a loud signal this far past its template's support.
RINGING_S = 1.0


def explain_excess(
    banks: Sequence[Bank], pieces: Sequence[Piece], peaks: Sequence[np.ndarray]
) -> list[np.ndarray]:
    """Return for each piece the spans of the signals that explain the excess at its GPS times `peaks`.

    A signal explains it if, with the best template subtracted, the trigger passes every consistency cut.
    """
    owners = [number for number, times in enumerate(peaks) for _ in times]
    times = np.concatenate(peaks)
    windows = [
        Window(pieces[owner], Drift.none(pieces[owner]), int(time - REACH_S[1]), int(time + REACH_S[0]) + 1)
        for owner, time in zip(owners, times, strict=True)
    ]
    best: dict[int, tuple[float, Bank, int, float]] = {}
    for bank in banks:
        for number, found in enumerate(filter_bank(bank, windows, Thresholds(LEAST_RHO2, LEAST_RHO2))):
            if len(found["rho2"]) and found["rho2"].max() > best.get(number, (0.0,))[0]:
                row = found["rho2"].argmax()
                best[number] = found["rho2"][row], bank, found["template"][row], found["time"][row]
    spans: list[list[np.ndarray]] = [[] for _ in pieces]
    for number, (_, bank, template, time) in best.items():
        window = windows[number]
        statistics = consistency.measure(
            Probe(bank, window.piece, window.drift), np.array([template]), np.array([time])
        )
        if not any(failed[0] for failed in cuts.failed_cuts(statistics).values()):
            span = time + bank.support[template].astype(float) + [-RINGING_S, RINGING_S]
            if span[0] < times[number] < span[1]:
                spans[owners[number]].append(span)
    return [np.reshape(each, (-1, 2)) for each in spans]


def explainer(banks: Sequence[Bank]) -> Explainer:
    return partial(explain_excess, banks)
