"""Settings of the search, one section a stage, so that an edit reruns only that stage and those after it."""

from typing import Literal, Self

from pydantic import Field, model_validator

from imrisearch.config.base import Section

# Slides are counted in steps, and a step must clear the window of both neighbours.
MAX_SLIDE_REACH_S = 400.0
# Below this span the pair threshold drops, to keep some background. A longer span repeats no pairing.
FULL_SPAN_S = 7200


class ConditioningConfig(Section):
    """PSD, whitening and holes."""

    cell_s: int = Field(2048, ge=256, le=4096, multiple_of=64)
    """Length of the fixed GPS cells that each get one PSD. Chunks are whole numbers of cells."""
    safe_snr: float = Field(20.0, ge=5)
    """A signal from the bank up to this SNR trips no hole test."""
    keep_loud_signals: bool = True
    """Cut no hole where subtracting the best template removes the excess."""
    erase_bands: bool = True
    """Remove narrow bands while they hold intermittent noise."""


class FilteringConfig(Section):
    """Single-detector triggers."""

    threshold_offset: float = Field(0.0, ge=-8, le=1000)
    """Added to each sub-bank's threshold on rho^2, which follows from its size and the number of modes."""


class CoincidenceConfig(Section):
    """Pairs and time slides."""

    slides: int = Field(2000, ge=2, le=8000, multiple_of=2)
    """Time slides, half in each direction. Short data holds fewer."""
    slide_step_s: float = Field(0.1, gt=0, le=10)
    """Shift between slides."""
    timing_error_s: float = Field(0.005, ge=0, le=0.02)
    """Added to the light travel time to give the coincidence window."""
    threshold_offset: float = Field(0.0, ge=-30, le=1000)
    """Added to each sub-bank's threshold on the sum of rho^2."""

    @property
    def reach_s(self) -> float:
        """The longest shift."""
        return self.slides // 2 * self.slide_step_s

    @model_validator(mode="after")
    def slides_are_distinct(self) -> Self:
        # 30 ms is above the light travel time between any two detectors on Earth that now exist.
        if self.slide_step_s <= (least := 2 * (0.03 + self.timing_error_s)):
            raise ValueError(
                f"slide_step_s is {self.slide_step_s:g}, so one pair could enter two slides, or a slide and "
                f"zero lag. Make it greater than {least:g}."
            )
        if self.reach_s > MAX_SLIDE_REACH_S:
            raise ValueError(
                f"the slides reach {self.reach_s:g} s, past the limit of {MAX_SLIDE_REACH_S:g} s. "
                "Lower slides or slide_step_s."
            )
        return self


class ScoringConfig(Section):
    """Refinement, veto statistics and the coherent score."""

    engine: Literal["numba", "cogwheel"] = "numba"
    """Who evaluates the coherent score. cogwheel is the far slower reference."""
    effective_samples: int = Field(30, ge=5, le=10_000)
    """Effective sample size of the coherent score's Monte Carlo integral."""
    refine: bool = True
    """Try the fine templates around each pair's best one."""


class TrainingConfig(Section):
    """Signals made from the bank and added to the data, from which soft vetoes learn."""

    signals_per_hour: float = Field(250.0, gt=0, le=1000)
    """Signals tried in each hour of each detector's data, as far as the run can use them."""


class RankingConfig(Section):
    """The ranking statistic and false-alarm rates. No setting here touches strain."""

    vetoes: Literal["soft", "hard"] = "soft"
    """`soft` learns a likelihood ratio from the run. With too little data it takes a shipped one, or for
    another bank or other modes the `hard` cuts.
    """
    glitch_hypothesis: bool = True
    """Compare each trigger's fit with the best fit of a blip and, in soft vetoes, of a sine-Gaussian."""
    sum_over_templates: bool = False
    """Sum the likelihood over a sub-bank's templates, instead of taking the best. It gains no volume. With a
    `model_file`, the default is what that model was fitted with.
    """
    precession: bool = True
    """Marginalise over the sidebands of a precessing signal, and veto by what their fit leaves."""
    coherent_score: bool = True
    """Rank by the coherent score. If false, by the sum of rho^2 alone."""
    non_gaussian_correction: bool = True
    """Replace the Gaussian noise likelihood by the one measured in the time slides."""
    loudness: bool = True
    """Credit a pair for being loud in both detectors, as part of that correction."""
    bank_weights: Literal["volume", "equal"] = "volume"
    """Each sub-bank's share of the false alarms: its share of the expected signals, or the same for all."""
    quality_flags: tuple[Literal["CAT2", "CAT3"], ...] = ("CAT2", "CAT3")
    """GWOSC's CBC flags that veto a candidate. A veto list always does."""
    removal_ifar_runs: float = Field(100.0, ge=10)
    """A new event leaves the background if its IFAR exceeds this many times the live time."""
    model_file: str | None = None
    """A ranking model from an earlier run, to score this one against without refitting."""
