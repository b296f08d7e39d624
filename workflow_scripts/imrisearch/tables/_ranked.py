"""The tables of the ranking: its terms in memory, and the candidates and background that it stores."""

from typing import Annotated, Any, Generic, TypedDict, TypeVar

from imrisearch.tables._search import Scored, ThirdTerm, TriggerTests
from imrisearch.tables._typed import F32, F64, FLAG, I16, I32, TEXT, Array

_Value = TypeVar("_Value")
_NEAR_TEMPLATE = "detector-frame masses and spins of a waveform near the template; no measurement"


class _Candidate(TypedDict, Generic[_Value]):
    """Zero-lag events. Each of the `Statistics` follows `hole_share_det`, for each detector."""

    name: Annotated[_Value, TEXT, "YYMMDD_HHMMSS in UTC"]
    run: Annotated[_Value, TEXT, "the observing run"]
    reason: Annotated[_Value, TEXT, "only in `vetoed`: the first veto that failed"]
    vetoed_in: Annotated[_Value, TEXT, "only in `vetoed`: the detectors in which it did"]
    gps: Annotated[_Value, F64, "merger time at the first detector that triggered"]
    bank: Annotated[_Value, I16]
    template: Annotated[_Value, I32]
    m1: Annotated[_Value, F32, _NEAR_TEMPLATE]
    m2: Annotated[_Value, F32, _NEAR_TEMPLATE]
    s1z: Annotated[_Value, F32, _NEAR_TEMPLATE]
    s2z: Annotated[_Value, F32, _NEAR_TEMPLATE]
    rho2_det: Annotated[_Value, F32]
    score: Annotated[_Value, F32, "the ranking statistic; noise reaches 0 about once in a long run"]
    ifar_bank_yr: Annotated[_Value, F64, "IFAR against its own sub-bank's background"]
    ifar_yr: Annotated[_Value, F64, "inverse false-alarm rate; in `vetoed`, as if it had passed"]
    ifar_is_bound: Annotated[_Value, FLAG, "a lower bound: above all the background, or a capped single"]
    p_astro: Annotated[_Value, F64, "probability of a signal; rough in short runs; NaN without slides"]
    known_event: Annotated[
        _Value, TEXT, "a listed event within 1 s or `hardware injection`; within 4 s, `near` and that"
    ]
    background_time_s: Annotated[
        _Value, F64, "behind this IFAR; a loud candidate's can exceed that in `summary.json`"
    ]
    events_removed: Annotated[_Value, I32, "louder new candidates that were left out of that background"]
    fine_template: Annotated[_Value, I32]
    coherent: Annotated[_Value, F32]
    gaussian_score: Annotated[_Value, F32, "`coherent`, plus 2 ln of the template's prior in its sub-bank"]
    template_sum: Annotated[_Value, F32]
    shared_precession: Annotated[_Value, F32]
    loudness: Annotated[_Value, F32, "what the score gains if both detectors' rho^2 are above 50"]
    bank_score: Annotated[_Value, F32, "`gaussian_score`, those two and the corrections; shifted, `score`"]
    gps_det: Annotated[_Value, F64, "merger time there"]
    own_precession_det: Annotated[_Value, F32]
    correction_det: Annotated[_Value, F32, "the non-Gaussian correction, never positive"]
    glitch_log_ratio_det: Annotated[_Value, F32, "ln of the odds that the soft vetoes add for a glitch"]
    sensitivity_det: Annotated[_Value, F32]
    hole_distance_det: Annotated[_Value, F32]
    hole_share_det: Annotated[_Value, F32]
    false_alarm_probability: Annotated[
        _Value, F64, "not in `vetoed`: the chance that noise gives such an IFAR in the whole search"
    ]
    detectors: Annotated[_Value, TEXT, "those that triggered, as in `H1 L1`; the others' columns are NaN"]
    ifar_is_extrapolated: Annotated[_Value, FLAG, "a single's IFAR comes from a fitted tail, not a count"]
    observing: Annotated[_Value, TEXT, "only beyond one pair: the detectors that were live"]
    third_detector: Annotated[_Value, F32, "only beyond one pair: what its data adds to `bank_score`"]


Candidates = _Candidate[Array]
CandidateRow = _Candidate[Any]


class Background(TypedDict, total=False):
    """Time-slide events that pass the vetoes. A whole run's are many, so readers take only some columns."""

    run: Annotated[Array, TEXT]
    slide: Annotated[Array, I16]
    gps: Annotated[Array, F64]
    bank: Annotated[Array, I16]
    template: Annotated[Array, I32]
    score: Annotated[Array, F32]
    rho2_det: Annotated[Array, F32]
    detectors: Annotated[Array, TEXT]  # only beyond one pair


class Live(TypedDict):
    """A run's time, in blocks of the first detector's."""

    run: Annotated[Array, TEXT]
    start: Annotated[Array, F64, "GPS"]
    end: Annotated[Array, F64, "GPS"]
    live_time_s: Annotated[Array, F64, "searched at zero lag"]
    background_time_s: Annotated[Array, F64, "summed over the slides; in a network, of the longest reach"]


# These are never stored. Their columns mean what they do in the candidates.


class Events(Scored, ThirdTerm):
    """One row for each time and slide."""

    gaussian_score: Array


class Entries(TypedDict):
    """Where a trigger appears: one detector's side of a background event."""

    time: Array
    detector: Array
    bank: Array
    template: Array
    rho2: Array


class Examples(Entries, TriggerTests):
    """Those with their tests, from which the soft vetoes learn."""


class Glitches(Examples):
    log_odds: Array  # of a glitch against Gaussian noise


class Terms(TypedDict):
    shared_precession: Array
    loudness: Array
    bank_score: Array
    correction: Array  # (n, 2)
    glitch_log_ratio: Array  # (n, 2)


class Scores(Terms):
    score: Array


class Significance(TypedDict):
    ifar_yr: Array
    ifar_bank_yr: Array
    ifar_is_bound: Array
    background_time_s: Array


class Ranks(Scores, Significance):
    """What a ranking model says of events. `reason` is empty for those that pass the vetoes."""

    reason: Array
    vetoed_in: Array


class ScoredEvents(Events):
    bank_score: Array


class RankedEvents(Events, Ranks):
    known_event: Array
    events_removed: Array
    p_astro: Array
