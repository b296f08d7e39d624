"""How much of the data that was given a run searched, in time and in frequency, and the words for it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

import numpy as np

from imrisearch.bank.templates import Bank
from imrisearch.conditioning._passband import kept_shares
from imrisearch.conditioning.accounting import _MEANINGS, SEARCHED, _band_of, spans_of
from imrisearch.conditioning.whitening import BAND_HZ
from imrisearch.errors import UserError
from imrisearch.strain import segments
from imrisearch.tables._search import Accounts

NOT_GIVEN = ("no_data", "outside_segment_list", "not_coincident")
# A band that costs less of the SNR^2, over all the time searched, is in summary.json but gets no note.
NOTED_LOSS = 0.002


class Band(TypedDict):
    """The time in which a detector was searched without part of the band."""

    seconds: float
    used_hz: list[list[float]]  # for most of that time
    snr_kept: float  # by the 22 mode, over all banks
    snr_kept_range: list[float]  # from bank to bank


def given_time(table: Accounts, detectors: Sequence[str], span: np.ndarray) -> np.ndarray:
    """Return the time for which any detector's strain was given."""
    return segments.union(*(segments.subtract(span, spans_of(table, each, *NOT_GIVEN)) for each in detectors))


def require_noise(table: Accounts, detectors: Sequence[str], span: np.ndarray) -> None:
    """Refuse a run in which a detector has nothing to search, mostly for want of noise."""
    for detector in detectors:
        silent = segments.total(spans_of(table, detector, "no_noise", "all_zero"))
        given = segments.total(given_time(table, [detector], span))
        if silent > given / 2 and not len(spans_of(table, detector, SEARCHED)):
            raise UserError(
                f"The {detector} strain holds no noise, so it cannot be whitened or searched. If it is a "
                "signal alone, add it to a detector's noise. If it was rescaled, give it in units of strain."
            )


def narrowed_band(table: Accounts, detector: str, banks: Sequence[Bank]) -> Band | None:
    """Return what a detector's band was where it was not the whole one."""
    own = table["detector"] == detector
    bands = {reason: band for reason in set(table["reason"][own]) if (band := _band_of(reason))}
    if not bands:
        return None
    seconds = segments.total(spans_of(table, detector, *bands))
    shares: Counter[tuple[float, float]] = Counter()
    for reason, length in zip(table["reason"][own], (table["end"] - table["start"])[own], strict=True):
        if reason in bands:
            shares[bands[reason]] += length / seconds
    frequencies = np.arange(BAND_HZ[0], BAND_HZ[-1]) + 0.5
    lacking = sum(share * segments.contains(band, frequencies) for band, share in shares.items())
    lost = [sum(share * (1 - kept_shares(bank, band)[0]) for band, share in shares.items()) for bank in banks]
    kept = (1 - np.array(lost)).clip(0)
    return {
        "seconds": seconds,
        "used_hz": segments.runs(np.less(lacking, 0.5), BAND_HZ[0]).tolist(),
        "snr_kept": float(np.average(kept, weights=[bank.weight for bank in banks]) ** 0.5),
        "snr_kept_range": np.sqrt([kept.min(), kept.max()]).tolist(),
    }


def band_notes(run: Mapping[str, Any]) -> list[str]:
    """Return a sentence for each detector whose band, by a run's summary, cost some SNR or has a new end."""
    notes = []
    for detector, band in run.get("narrowed_band", {}).items():
        share = min(1, band["seconds"] / max(run["live_time_s"], 1))
        has_new_end = band["used_hz"][:1] and np.ptp(band["used_hz"]) < BAND_HZ[-2] - BAND_HZ[1]
        if share * (1 - band["snr_kept"] ** 2) < NOTED_LOSS and not (has_new_end and share > 0.5):
            continue
        used = " and ".join(f"{low:g}-{high:g}" for low, high in band["used_hz"]) or "a part of 15-488"
        low, high = band["snr_kept_range"]
        typical = f"about {1 - band['snr_kept']:.0%}" if band["snr_kept"] < 0.99 else "under 1%"
        cost = f"{typical} of its SNR ({1 - high:.0%} to {1 - low:.0%}, by mass)"
        notes.append(
            f"For {band['seconds']:.0f} s, part of {detector}'s band was filtered away or held a wandering "
            f"line. The band searched there was {used} Hz, which costs an IMRI "
            f"{cost if low < 0.99 else 'under 1% of its SNR'}."
        )
    return notes


def unsearched_warning(summary: Mapping[str, Any]) -> str:
    """Return what to say if a summary shows that most of the data given was not searched, or else ""."""
    lost: Counter[str] = Counter()
    for run in summary.get("runs", {}).values():
        lost.update(run.get("given_left_out_s", {}))
    live_s, lost_s = summary["live_time_s"], sum(lost.values())
    if live_s and lost_s <= live_s:
        return ""
    meanings = _MEANINGS | {"no_data": "a detector has no data"}
    causes = [
        f"{meanings.get(reason, reason)} ({reason}, {seconds:.0f} s)"
        for reason, seconds in (lost or Counter(summary.get("left_out_s"))).most_common(3)
    ]
    opening = (
        f"Most of the data given was not searched: only {live_s:.0f} s of {live_s + lost_s:.0f} s were."
        if live_s
        else "None of the data given was searched."
    )
    return f"{opening} Why: {'; '.join(causes)}." if causes else opening
