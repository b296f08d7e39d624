"""The tables of the search, from the account of its time to its scored pairs."""

from typing import Annotated, TypedDict

from imrisearch.tables._typed import F32, F64, I16, TEXT, U8, U16, U32, Array, both


class KnownEvents(TypedDict):
    name: Annotated[Array, TEXT, "as the catalogue or the user's list gives it"]
    gps: Annotated[Array, F64, "GPS time of the merger"]


class Accounts(TypedDict):
    """Segments of each detector's time, and what became of them. They may overlap."""

    detector: Annotated[Array, TEXT, "such as H1"]
    start: Annotated[Array, F64, "GPS"]
    end: Annotated[Array, F64, "GPS"]
    reason: Annotated[Array, TEXT, "searched, or why the time is left out or marked"]


class Triggers(TypedDict):
    """Peaks of one template in one detector."""

    detector: Annotated[Array, U8, "position in the config's list"]
    bank: Annotated[Array, U8, "number of the sub-bank"]
    template: Annotated[Array, U16, "row of the template that triggered, in its sub-bank"]
    time: Annotated[Array, F64, "GPS linear-free time"]
    rho2: Annotated[Array, F32, "SNR^2, summed over the modes; noise gives about 2 for each"]
    rho2_single: Annotated[Array, F32, "SNR^2 marginalised over physical mixtures of the modes"]
    fits: Annotated[Array, U8, "each mixture's SNR^2, in steps of rho2 / FIT_STEPS"]


class Pairs(TypedDict):
    """Two detectors' triggers of one template. A leader is the sub-bank's best trigger at that time."""

    slide: Annotated[Array, I16, "number of the time slide; 0 is zero lag"]
    event_time: Annotated[Array, F64, "GPS merger in the first detector, the same for all pairs of an event"]
    bank: Annotated[Array, U8]
    template: Annotated[Array, U16]
    time: Annotated[Array, both(F64)]
    rho2_multi: Annotated[Array, F32, "both detectors' SNR^2, marginalised over one mixture of the modes"]
    template_sum: Annotated[Array, F32, "what ranking.sum_over_templates adds to the score"]
    pair_threshold: Annotated[Array, F32, "the least sum of rho2 that made a pair; inf for a trigger alone"]
    leader_template: Annotated[Array, both(U16), "template of the trigger that the vetoes test"]
    leader_time: Annotated[Array, both(F64), "its time"]
    leader_rho2: Annotated[Array, both(F32), "its rho2"]


class Surroundings(TypedDict):
    """What is known even of a trigger too weak to test."""

    hole_distance: Annotated[Array, F32, "seconds to the nearest hole, up to 60"]
    hole_share: Annotated[Array, F32, "share of the 22 mode's SNR^2 that holes and the ends of the data take"]
    flags: Annotated[Array, U8, "bits of strain.series.Flag"]


class _TemplateTests(TypedDict):
    fit_rho2: Annotated[Array, F32, "rho^2 of the template that fits this detector best"]
    fit_duration: Annotated[Array, F32, "seconds that hold 5-95% of that template's 22 mode"]
    mode_misfit: Annotated[Array, F32, "rho^2 beyond what a physical mixture of the modes explains"]
    share_22: Annotated[Array, F32, "share of rho^2 in the 22 mode"]
    chi2_6: Annotated[
        Array, F32, "chi^2 of the residual in 6 bands of equal expected power (at most 10 degrees of freedom)"
    ]
    chi2_18: Annotated[Array, F32, "the same in 18 bands (at most 34)"]
    split: Annotated[
        Array, F32, "largest difference between the amplitudes of two sets of bands (chi^2 with 2)"
    ]
    residual: Annotated[
        Array, F32, "SNR by which the loudest power test of the residual exceeds Gaussian noise"
    ]
    blip_rho2: Annotated[Array, F32, "rho^2 of the best-fitting blip"]
    secondary_rho2: Annotated[Array, F32, "largest rho^2 of the 22 mode within 0.1 s"]
    drift: Annotated[Array, F32, "noise variance over what the PSD predicts"]
    fast_drift: Annotated[Array, F32, "the same over a quarter of the window, divided by `drift`"]
    transients: Annotated[Array, F32, "seconds with a transient or a hole within 30 s"]


class GlitchShapes(TypedDict):
    """What the best-fitting glitches look like."""

    blip_hz: Annotated[Array, F32, "mean frequency of the best-fitting blip, whitened"]
    blip_bandwidth: Annotated[Array, F32, "its bandwidth over that frequency"]
    blip_cosine: Annotated[
        Array, F32, "cosine of twice its phase, which is 1 for a pulse that is symmetric in time"
    ]
    blip_sine: Annotated[Array, F32, "sine of twice its phase"]
    burst_rho2: Annotated[Array, F32, "rho^2 of the best-fitting sine-Gaussian"]
    burst_hz: Annotated[Array, F32, "its frequency"]
    burst_width: Annotated[Array, F32, "standard deviation of its energy in time, in seconds"]
    burst_residual: Annotated[Array, F32, "its rho^2 once the template is subtracted"]


class PrecessingFit(TypedDict):
    """The template with the sidebands that precession gives it."""

    precession: Annotated[Array, F32, "twice ln of the Bayes factor for sidebands, in this detector alone"]
    precessing_rho2: Annotated[Array, F32, "rho^2 of the fit with its sidebands, if it favours them"]
    precessing_chi2: Annotated[Array, F32, "`chi2_18` of what that fit leaves"]
    precessing_residual: Annotated[Array, F32, "`residual` of the same, where that is above 0"]


class Statistics(_TemplateTests, GlitchShapes, PrecessingFit):
    """The statistics behind the vetoes. All but `drift` are NaN for a trigger too weak to test."""


class TriggerTests(Surroundings, Statistics):
    """All that the vetoes know of one detector's trigger."""


class _TrainingSignal(TypedDict):
    detector: Annotated[Array, U8]
    bank: Annotated[Array, U8]
    time: Annotated[Array, F64]


class Training(_TrainingSignal, TriggerTests):
    """The leaders of signals that were added to one detector's data."""


class _PairAfterScoring(TypedDict):
    slide: Annotated[Array, I16]
    event_time: Annotated[Array, F64]
    bank: Annotated[Array, U8]
    template: Annotated[Array, U16]
    fine_template: Annotated[Array, U32, "row that fits best after refinement"]
    merger: Annotated[Array, both(F64), "GPS time of that row's merger"]
    rho2: Annotated[Array, both(F32)]
    sensitivity: Annotated[Array, both(F32), "SNR of a fixed source, over that in the bank's reference noise"]
    coherent: Annotated[Array, F32, "the coherent score, 2 ln Z"]
    shared_precession: Annotated[Array, F32, "what isotropic spins and shared sidebands add to the score"]
    own_precession: Annotated[Array, both(F32), "what one detector's sidebands would add; 0 in a weak pair"]
    template_sum: Annotated[Array, F32]
    pair_threshold: Annotated[Array, F32]
    leader_time: Annotated[Array, both(F64)]


class Scored(_PairAfterScoring, TriggerTests):
    """Pairs with their coherent score. Here each test's column is (n, 2), for the two leaders."""


class ThirdTerm(TypedDict):
    """A further column of the scored pairs that have a third detector."""

    third_detector: Annotated[Array, F32, "what a third detector's data adds to the score of the first pair"]


class Transients(TypedDict):
    """One detector's loud triggers, one for each time: the leader of the most probable sub-bank."""

    event_time: Annotated[Array, F64]
    bank: Annotated[Array, U8]
    template: Annotated[Array, U16]
    time: Annotated[Array, F64]
    trigger_rho2: Annotated[Array, F32, "rho2 before refinement"]
    weighed_rho2: Annotated[Array, F32, "the best rho2_single, with 2 ln of its template's and bank's priors"]
    threshold: Annotated[Array, F32, "the least rho2 that made a single"]


class _RefinedTransients(Transients):
    fine_template: Annotated[Array, U32]
    merger: Annotated[Array, F64]
    rho2: Annotated[Array, F32]
    sensitivity: Annotated[Array, F32]


class Singles(_RefinedTransients, TriggerTests):
    """Transients that have been refined and tested."""
