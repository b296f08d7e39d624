"""Settings of the injection campaign, and of the rate limits that follow from it."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from imrisearch.config.base import Section

InjectionModel = Literal[
    "SEOBNRv5PHM", "IMRPhenomXPHM", "IMRPhenomTPHM", "SEOBNRv5HM", "IMRPhenomXHM", "IMRPhenomTHM"
]
PRECESSING_MODELS = ("SEOBNRv5PHM", "IMRPhenomXPHM", "IMRPhenomTPHM")

Mass = Annotated[float, Field(ge=10, le=1000)]
InverseQ = Annotated[float, Field(ge=2, le=200)]

GRID_M1 = (60.0, 100.0, 150.0, 200.0, 300.0)
GRID_INVERSE_Q = (18.0, 30.0, 50.0, 90.0)


class MixtureConfig(Section):
    """The default prior: how the accepted injections spread over source-frame masses."""

    focus_m1: tuple[Mass, ...] = Field(GRID_M1, max_length=100)
    """Primary masses around which injections gather."""
    focus_inverse_q: tuple[InverseQ, ...] = Field(GRID_INVERSE_Q, max_length=100)
    """Values of m1/m2 around which they gather. Each pair with `focus_m1` in the region gets an even part."""
    focus_width: float = Field(0.1, ge=0.03, le=1)
    """Standard deviation of ln(mass) around each pair."""
    focus_share: float = Field(0.8, ge=0, le=0.95)
    """Share of the injections that gather so. The rest are log-uniform over the whole region."""
    full_snr: float = Field(9.5, ge=4, le=30)
    """A draw whose estimated network SNR is above this is always kept."""
    cut_power: float = Field(7.0, ge=0, le=12)
    """A weaker draw is kept with probability (SNR / full_snr) to this power."""


class InjectionConfig(Section):
    """Simulated signals that measure the sensitivity. Each is searched alone, in a window of its own."""

    count: int = Field(0, ge=0, le=2_000_000)
    """Injections expected over the whole span, live or not. 0 means no campaign and no rate limits."""
    runs: tuple[str, ...] | None = Field(None, min_length=1)
    """Observing runs that get injections. By default all."""
    sets_per_chunk: int = Field(1, ge=1, le=1000)
    """Jobs that share a chunk's injections. It changes no result."""
    compare_22: bool = False
    """Also search the data and the injections with the 22 mode alone, and give the ratio of volumes."""
    model: InjectionModel = "SEOBNRv5PHM"
    """Waveform model, with all the modes that it has."""
    second_model: InjectionModel | None = None
    """Also make and search the same injections with this model, and give its VT beside the first's."""
    spins: Literal["isotropic", "aligned"] = "isotropic"
    """`isotropic` is uniform in direction and magnitude. `aligned` keeps only the aligned part of those."""
    spin_max: float = Field(0.99, ge=0, le=0.99)
    """Largest spin magnitude."""
    prior: Literal["mixture", "paper"] = "mixture"
    """`paper` is the prior of arXiv:2507.01083: 1/M, q^-4, d_L^2 and a soft cut at rho^2 = 60."""
    mixture: MixtureConfig = MixtureConfig()
    noise_curves: tuple[str, ...] = ("O3-H1", "O3-L1")
    """Noise that the soft cut assumes in each detector: built-in names, or ASD or PSD files. Left at this
    default, each observing run has its own curves. Two in a larger network are for its first pair.
    """
    run_noise_curves: dict[str, tuple[str, ...]] = {}
    """The same for single runs, by name."""

    @model_validator(mode="after")
    def model_allows_the_spins(self) -> Self:
        for key, model in (("model", self.model), ("second_model", self.second_model)):
            if self.spins == "isotropic" and model and model not in PRECESSING_MODELS:
                raise ValueError(
                    f"{model} has no precession. Set injections.spins to aligned, or injections.{key} to "
                    f"one of {', '.join(PRECESSING_MODELS)}."
                )
        return self


class Projection(Section):
    """A future observing run."""

    name: str = Field(pattern=r"^[A-Za-z0-9_]{1,20}$")
    """Names the column `r90_<name>_per_gpc3_yr`, in lower case."""
    noise_curve: str
    """Noise of both LIGO detectors: a built-in name, or an ASD or PSD file."""
    years: float = Field(gt=0, le=100)
    """Time for which both observe. Other time adds to it as it did in the search."""


class RatesConfig(Section):
    """Sensitive volume and rate limits. No key here changes the injections or the search."""

    m1_source: tuple[Mass, ...] = Field(GRID_M1, min_length=1, max_length=100)
    """Source-frame primary masses of the grid, in solar masses."""
    inverse_q: tuple[InverseQ, ...] = Field(GRID_INVERSE_Q, min_length=1, max_length=100)
    """Values of m1/m2 of the grid. Pairs with `m1_source` outside `bank.region` are left out."""
    width: float = Field(0.1, ge=0.01, le=2)
    """Standard deviation of ln(mass) of the population at each grid point."""
    ifar_yr: float | None = Field(None, gt=0)
    """An injection is found at this IFAR or above. By default that of the loudest new candidate."""
    significant_ifar_yr: float = Field(1.0, gt=0)
    """A detection needs a false-alarm probability of 1% or less over the whole search, and this IFAR too
    if the background is that long. It gives a rate interval.
    """
    volume_ifar_yr: float | None = Field(None, gt=0)
    """Also give VT, and its gain over the 22 mode, at this IFAR. The report then draws those."""
    observing_days: float | None = Field(None, gt=0, le=36525)
    """Forecast the limit that noise would set in this much coincident time. By default the limit is the
    measured one, for the live time of all runs searched. Other time adds to it in its measured proportion.
    """
    waveform_match: float = Field(0.9, gt=0, le=1)
    """Match that the model is taken to have with nature. Limits are divided by its cube."""
    monte_carlo_margin: bool = True
    """Set limits from the 5th percentile of VT, in place of its estimate."""
    failed_waveforms: Literal["missed", "like_others"] = "missed"
    """Count failed waveforms as missed, or as found as often as the other live injections."""
    bootstrap: int = Field(1000, ge=100, le=20_000)
    """Resamplings behind each 90% interval."""
    min_effective_size: float = Field(50.0, ge=0)
    """A grid point whose found injections have a smaller effective number is flagged."""
    projections: tuple[Projection, ...] = Field(
        (
            Projection(name="O4", noise_curve="design", years=2),
            Projection(name="O5", noise_curve="A+", years=3),
        ),
        max_length=20,
    )
    """Future runs to which the limits are scaled."""

    @model_validator(mode="after")
    def projections_have_distinct_names(self) -> Self:
        if len({each.name.lower() for each in self.projections}) != len(self.projections):
            raise ValueError("two projections share a name. Rename one.")
        if self.observing_days and {"low", "high", "measured"} & {
            each.name.lower() for each in self.projections
        }:
            raise ValueError("low, high and measured name columns of the forecast. Rename that projection.")
        return self
