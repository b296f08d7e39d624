"""The tables of a campaign: injections as drawn, recovered and ranked, and the rates that follow."""

from typing import Annotated, TypedDict

from imrisearch.tables._search import Scored, Singles
from imrisearch.tables._typed import F32, F64, FLAG, I16, I64, TEXT, Array


class Drawn(TypedDict, total=False):
    """Injections before the search. The prior, the campaign and then the waveform each fill their columns."""

    injection: Annotated[Array, I64, "unique in the campaign"]
    run: Annotated[Array, TEXT]
    gps: Annotated[Array, F64, "merger time at the geocentre"]
    gps_det: Annotated[Array, F64, "merger time there"]
    m1_source: Annotated[Array, F64, "source frame"]
    m2_source: Annotated[Array, F64, "source frame"]
    m1: Annotated[Array, F64, "detector frame"]
    m2: Annotated[Array, F64, "detector frame"]
    s1x: Annotated[Array, F64, "spin, as in LAL"]
    s1y: Annotated[Array, F64, "spin, as in LAL"]
    s1z: Annotated[Array, F64, "spin, as in LAL"]
    s2x: Annotated[Array, F64, "spin, as in LAL"]
    s2y: Annotated[Array, F64, "spin, as in LAL"]
    s2z: Annotated[Array, F64, "spin, as in LAL"]
    reference_hz: Annotated[Array, F64, "22 frequency at which the spins and angles hold"]
    z: Annotated[Array, F64, "Planck 2018 redshift"]
    distance_mpc: Annotated[Array, F64, "luminosity distance"]
    inclination: Annotated[Array, F64, "radians, as in LAL"]
    phase: Annotated[Array, F64, "radians, as in LAL"]
    ra: Annotated[Array, F64, "radians, as in LAL"]
    dec: Annotated[Array, F64, "radians, as in LAL"]
    polarisation: Annotated[Array, F64, "radians, as in LAL"]
    draw_density: Annotated[
        Array, F64, "expected draws before the cut, per M☉² of source masses, Gpc³ and year of source time"
    ]
    acceptance: Annotated[Array, F64, "probability with which the draw was kept"]
    estimated_snr: Annotated[Array, F64, "the network SNR behind that"]
    reference_snr: Annotated[Array, F64, "network SNR in the noise that it was drawn for"]
    optimal_snr: Annotated[Array, F64, "over 17–480 Hz in the data's own PSD; NaN without a signal"]
    optimal_snr_det: Annotated[Array, F64, "over 17–480 Hz in the data's own PSD; NaN without a signal"]
    status: Annotated[Array, TEXT, "`ok`, `not_live` or `waveform_failed`"]


class Injections(Drawn, total=False):
    """Injections with what the search made of them."""

    outcome: Annotated[Array, TEXT, "`found`, `low_rank` (IFAR under the live time), or why it was missed"]
    score: Annotated[Array, F32]
    ifar_yr: Annotated[Array, F64, "inverse false-alarm rate; 0 if missed"]
    ifar_is_bound: Annotated[Array, FLAG]
    bank: Annotated[Array, I16]
    rho2_det: Annotated[Array, F32]
    template_snr: Annotated[Array, F64, "SNR in the best template, without noise"]
    detectors: Annotated[Array, TEXT, "only beyond one pair: as in the candidates"]
    ifar_is_extrapolated: Annotated[Array, FLAG, "only beyond one pair: as in the candidates"]
    observing: Annotated[Array, TEXT, "only beyond one pair: as in the candidates"]


class _Window(TypedDict):
    injection: Annotated[Array, I64]
    paired: Annotated[Array, FLAG, "whether the row holds a scored pair, or a single"]
    at_hole: Annotated[Array, FLAG, "whether the merger lies in a hole"]
    template_match: Annotated[Array, F32, "of the noise-free signal with the bank, in the louder detector"]


class Recovered(_Window, Scored):
    """A row for each scored pair of an injection, or one of zeros if it has none."""


class RecoveredSingles(_Window, Singles):
    """The same for one detector's singles."""


class Rates(TypedDict, total=False):
    """A row for each population. Runs, sets of detectors, projections and a fixed IFAR add columns."""

    m1_source: Annotated[Array, F64, "centre of the population"]
    m2_source: Annotated[Array, F64, "centre of the population"]
    q: Annotated[Array, F64, "centre of the population"]
    inverse_q: Annotated[Array, F64, "centre of the population"]
    observing_days: Annotated[Array, F64, "the time that VT refers to"]
    ifar_yr: Annotated[Array, F64, "the threshold"]
    vt_gpc3_yr: Annotated[Array, F64, "sensitive volume-time"]
    vt_low_gpc3_yr: Annotated[Array, F64, "its 90% interval"]
    vt_high_gpc3_yr: Annotated[Array, F64, "its 90% interval"]
    effective_size: Annotated[Array, F64, "(Σw)² / Σw² of the found injections"]
    flagged: Annotated[Array, FLAG, "that is below `rates.min_effective_size`, so the row is rough"]
    vt_22_gpc3_yr: Annotated[Array, F64, "with `compare_22`: the same of the 22-only search"]
    effective_size_22: Annotated[Array, F64, "with `compare_22`: the same of the 22-only search"]
    vt_ratio: Annotated[Array, F64, "the gain over it, with its 90% interval"]
    vt_ratio_low: Annotated[Array, F64, "the gain over it, with its 90% interval"]
    vt_ratio_high: Annotated[Array, F64, "the gain over it, with its 90% interval"]
    vt_second_model_gpc3_yr: Annotated[
        Array, F64, "with `second_model`: VT of the same injections made with it"
    ]
    model_ratio: Annotated[Array, F64, "that over the first model's VT, with its 90% interval"]
    model_ratio_low: Annotated[Array, F64, "that over the first model's VT, with its 90% interval"]
    model_ratio_high: Annotated[Array, F64, "that over the first model's VT, with its 90% interval"]
    poisson_factor: Annotated[Array, F64, "90% Poisson limit for the candidates counted; 2.303 for none"]
    monte_carlo_factor: Annotated[Array, F64, "VT over its 5th percentile"]
    waveform_factor: Annotated[Array, F64, "1 / 0.9³, for a 10% loss of match to errors of the model"]
    r90_per_gpc3_yr: Annotated[Array, F64, "the limit: those three over VT; `inf` if nothing was found"]
    r90_low_per_gpc3_yr: Annotated[Array, F64, "in a forecast: its 90% range"]
    r90_high_per_gpc3_yr: Annotated[Array, F64, "in a forecast: its 90% range"]
    r90_measured_per_gpc3_yr: Annotated[Array, F64, "in a forecast: the limit of the time searched"]
    failed_share: Annotated[Array, F64, "of the waveforms"]
    ideal_vt_gpc3_yr: Annotated[Array, F64, "VT of a search that finds every signal above rho^2 = 70"]
    rate_low_per_gpc3_yr: Annotated[Array, F64, "after a detection: the rate's 90% interval"]
    rate_high_per_gpc3_yr: Annotated[Array, F64, "after a detection: the rate's 90% interval"]
