"""The tables of the bank studies. Each is generic in its values: arrays for a table, numbers for a row."""

from typing import Annotated, Generic, TypedDict, TypeVar

from imrisearch.tables._typed import F64, FLAG, I32, TEXT, Array

_Value = TypeVar("_Value")


class Matches(TypedDict):
    """A row for each test signal. Entry n - 1 of the last three is for templates of the first n modes."""

    model: Annotated[Array, TEXT, "of the signal"]
    bank: Annotated[Array, I32, "the sub-bank that its amplitude belongs to"]
    run: Annotated[Array, I32, "number of the model's run that it is scaled from"]
    best_bank: Annotated[Array, I32, "of the best template"]
    best_template: Annotated[Array, I32, "its row"]
    weight: Annotated[Array, F64, "share of the prior that builds the bank"]
    m1: Annotated[Array, F64, "detector-frame mass"]
    m2: Annotated[Array, F64, "detector-frame mass"]
    s1z: Annotated[Array, F64, "aligned spin"]
    s2z: Annotated[Array, F64, "aligned spin"]
    inclination: Annotated[Array, F64, "radians"]
    refined_match: Annotated[Array, F64, "with all modes, and the fine templates too"]
    match_22_with_22: Annotated[Array, F64, "with only that mode in signal and template"]
    match: Annotated[Array, F64, "with the best template of any sub-bank"]
    own_bank_match: Annotated[Array, F64, "with the best of its own"]
    tied_loss: Annotated[Array, F64, "share of the SNR lost when the modes follow one orbital phase"]


class Effectualness(TypedDict, Generic[_Value]):
    """A row for each model, sub-bank and set of modes."""

    model: Annotated[_Value, TEXT]
    signal_modes: Annotated[_Value, TEXT, "all, or 22"]
    template_modes: Annotated[_Value, TEXT, "parted by blanks"]
    refined: Annotated[_Value, FLAG, "whether the fine templates count"]
    bank: Annotated[_Value, I32, "-1 for all"]
    signals: Annotated[_Value, I32, "number matched"]
    runs: Annotated[_Value, I32, "distinct runs of the model among them"]
    prior_share: Annotated[_Value, F64, "their summed weight"]
    match_p01: Annotated[_Value, F64, "the match that 99% reach"]
    match_p10: Annotated[_Value, F64, "the match that 90% reach"]
    match_median: Annotated[_Value, F64, "the match that half reach"]
    mean_match_cubed: Annotated[_Value, F64, "share of the volume kept"]
    share_above_097: Annotated[_Value, F64, "with a match of 0.97 or more"]
    own_bank_p10: Annotated[_Value, F64, "the own_bank_match that 90% reach"]
    tied_loss_p90: Annotated[_Value, F64, "the tied_loss that 10% exceed"]


class AmplitudeMatches(TypedDict, Generic[_Value]):
    """A row for each sub-bank and mode: the match of amplitudes that 90% of signals reach."""

    bank: Annotated[_Value, I32]
    mode: Annotated[_Value, I32, "such as 33"]
    signals: Annotated[_Value, I32]
    full_band_p10: Annotated[_Value, F64, "over 16-480 Hz, with the mean of the other half of the runs"]
    bank_mean_p10: Annotated[_Value, F64, "with the stored mean, which ends at the sub-bank's band"]
    in_band_p10: Annotated[_Value, F64, "the same, with the signal cut to that band"]
    template_p10: Annotated[_Value, F64, "with the best template's own amplitude"]


class BankTests(TypedDict, Generic[_Value], total=False):
    """A row for each sub-bank: its weight, and its flow of mode ratios against a nearest-sample estimate."""

    bank: Annotated[_Value, I32]
    templates: Annotated[_Value, I32, "their number"]
    signals: Annotated[_Value, I32]
    weight: Annotated[_Value, F64, "stored share of the expected detections"]
    fresh_weight: Annotated[_Value, F64, "the same from the test signals"]
    effective_signals: Annotated[_Value, F64, "behind it"]
    flow_coverage: Annotated[_Value, F64, "share of the signals' ratios in the 90% region"]
    nearest_coverage: Annotated[_Value, F64, "the same of the estimate"]
    flow_ln_density: Annotated[_Value, F64, "median, in ln R"]
    nearest_ln_density: Annotated[_Value, F64, "the same of the estimate"]


class Tiles(TypedDict, Generic[_Value], total=False):
    """A row for each tile of total mass and q, and each set of modes or other model."""

    modes: Annotated[_Value, TEXT, "in mode_content: those kept"]
    model: Annotated[_Value, TEXT, "in model_matches: that of the signal"]
    reference: Annotated[_Value, TEXT, "in model_matches: that of the template"]
    signals: Annotated[_Value, I32]
    total_mass_min: Annotated[_Value, F64, "edge of the tile"]
    total_mass_max: Annotated[_Value, F64, "edge of the tile"]
    q_min: Annotated[_Value, F64, "edge of the tile"]
    q_max: Annotated[_Value, F64, "edge of the tile"]
    prior_share: Annotated[_Value, F64]
    mean_match: Annotated[_Value, F64, "at the signal's own parameters"]
    volume_retained: Annotated[_Value, F64, "its mean cube"]
