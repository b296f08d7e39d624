"""The summary of one ranked run: its time, its background, and what short or sparse data has cost."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from imrisearch.bank.templates import Bank
from imrisearch.config._network import Network, label
from imrisearch.config.search import FULL_SPAN_S, RankingConfig
from imrisearch.filtering.thresholds import _shortfall
from imrisearch.ranking import _coverage, live
from imrisearch.ranking._network import NetworkModel
from imrisearch.ranking._single_tail import CAP_RUNS
from imrisearch.ranking.candidates import Ranking
from imrisearch.ranking.significance import YEAR_S
from imrisearch.ranking.soft import SoftVetoes
from imrisearch.strain import _observing, segments
from imrisearch.tables._search import Accounts


def _veto_notes(learnt: SoftVetoes, settings: RankingConfig) -> list[str]:
    notes = []
    if settings.vetoes == "soft" and not learnt.trained:
        notes.append("Too few glitches to train the soft vetoes on, so the hard cuts were used.")
    if learnt._is_shipped:
        notes.append(
            "Too few glitches to train the soft vetoes on, so the shipped ones were used. They were trained "
            "on simulated noise."
        )
    if learnt.clean:
        notes.append(
            "The ranking model's background holds next to no glitches, so none is vetoed by its shape."
        )
    return notes


def _psd_notes(live_s: float) -> list[str]:
    note = "The PSD is from 4 s segments, smoothed in frequency, which costs a few percent of SNR^2."
    return [note] * bool(0 < live_s < 256)


def _slide_notes(ranking: Ranking, live_s: float, span_s: float, whose: str = "") -> list[str]:
    longest_s = ranking.events["background_time_s"].max(initial=ranking.model.background_time_s)
    if span_s >= FULL_SPAN_S:
        return []
    return [
        f"Short data ({live_s:.0f} s live{whose}): the slides repeat it {longest_s / max(live_s, 1):.0f} "
        f"times, so no IFAR can exceed {longest_s / YEAR_S:.2g} yr, and the pair threshold is "
        f"{_shortfall(span_s):.0f} lower to keep a background."
    ]


def pair_summary(ranking: Ranking, settings: RankingConfig, span_s: float) -> dict[str, Any]:
    """Return what a run's summary says of its one pair."""
    assert ranking._times
    model, (live_s, background_s) = ranking.model, (each.sum() for each in ranking._times)
    notes = _slide_notes(ranking, live_s, span_s) + _psd_notes(live_s)
    return {
        "live_time_s": live_s,
        "background_time_s": background_s,
        "background_events": model.tail.size,
        "events_removed": ranking.events_removed,
        "vetoes": "soft" if model.statistic.soft.trained else "hard",
        "notes": notes + _veto_notes(model.statistic.soft, settings),
    }


def network_summary(
    model: NetworkModel, leading: Ranking | None, events_removed: int, settings: RankingConfig, span_s: float
) -> dict[str, Any]:
    """Return the same for several kinds of event. The background is that of the `leading` pair."""
    live_s, leader = segments.total(model.searched), label(model.leader)
    learnt = leading.model.statistic.soft if leading else model.singles[leader].soft
    notes = _slide_notes(leading, model.live_s[model.leader], span_s, f" in {leader}") if leading else []
    notes += _psd_notes(live_s) + _veto_notes(learnt, settings)
    vetoes = {pair: own.statistic.soft for pair, own in model.pairs.items()}
    vetoes |= {(detector,): own.soft for detector, own in model.singles.items()}
    for kind in filter(model.live_s.get, vetoes):
        notes += [
            f"For {label(kind)}: {note}" for note in _veto_notes(vetoes[kind], settings) if note not in notes
        ]
    if model.cap_s:
        notes.append(
            "Singles have no slides. The IFARs of the loudest are extrapolated from the others, and end at "
            f"{CAP_RUNS:g} times their detector's live time, which is at most {model.cap_s / YEAR_S:.2g} yr."
        )
    by_set = _observing.time_by_set(model.network, model.live)
    return {
        "live_time_s": live_s,
        "background_time_s": leading.model.background_time_s if leading else 0.0,
        "background_events": leading.model.tail.size if leading else 0,
        "vetoes": "soft" if learnt.trained else "hard",
        "notes": notes,
        "live_time_by_detectors_s": {
            label(on): segments.total(each) for on, each in by_set.items() if len(each)
        },
        "leading_detectors": leader,
        "single_ifar_cap_yr": model.cap_s / YEAR_S,
        "events_removed": events_removed,
    }


def coverage_summary(
    states: Accounts,
    network: Network,
    times: _observing.Times,
    span: np.ndarray,
    settings: RankingConfig,
    banks: Sequence[Bank],
) -> dict[str, Any]:
    """Return why each second that is not live was left out, and where a detector lacked part of the band."""
    detectors, searched, last = network.detectors, segments.union(), tuple[str, ...]()
    if not network.is_one_pair:
        # That one detector was off says less than what became of another's data.
        searched, last = _observing.time_of(network.kinds, times), _coverage.NOT_GIVEN
    given = _coverage.given_time(states, detectors, span)
    return {
        "left_out_s": live.left_out(states, detectors, segments.subtract(span, searched), settings, last),
        "given_left_out_s": live.left_out(
            states, detectors, segments.subtract(given, searched), settings, last
        ),
        "narrowed_band": {
            each: band for each in detectors if (band := _coverage.narrowed_band(states, each, banks))
        },
    }
