"""The whole config, and the parts of it that single jobs are given."""

from collections.abc import Iterable, Mapping
from typing import Any, Self, get_args

from pydantic import Field, TypeAdapter, field_validator, model_validator

from imrisearch.config._follow_up import FollowUpConfig
from imrisearch.config._network import LIGO, Network
from imrisearch.config.bank import BankConfig
from imrisearch.config.base import Section
from imrisearch.config.data import DataConfig, DetectorName
from imrisearch.config.jobs import JobsConfig
from imrisearch.config.report import ReportConfig
from imrisearch.config.search import (
    CoincidenceConfig,
    ConditioningConfig,
    FilteringConfig,
    RankingConfig,
    ScoringConfig,
    TrainingConfig,
)
from imrisearch.config.sensitivity import InjectionConfig, RatesConfig
from imrisearch.config.studies import StudyConfig

KNOWN_DETECTORS = get_args(DetectorName)
DOMINANT_MODE = 22


class Config(Section):
    """One search. With no key set it runs on simulated data."""

    name: str = Field("IMRI search", max_length=200, coerce_numbers_to_str=True)
    """Title of the report."""
    out: str | None = Field(None, min_length=1, coerce_numbers_to_str=True)
    """Folder of the results. By default `results/NAME` for a config file `NAME.yaml`."""
    detectors: tuple[str, ...] = ("H1", "L1")
    """One or more of H1, L1, V1 and K1. Every pair of them is searched."""
    singles: bool = False
    """Also rank events that one LIGO detector sees alone. It is on if the strain holds one detector."""
    modes: tuple[int, ...] = (22, 33, 44)
    """Modes to filter with. The list starts with 22, and the bank must hold them all."""
    known_events: str | None = None
    """Events to name and to keep out of the background: a CSV file with `name` and `gps`, or `gwosc`."""
    seed: int = Field(0, ge=0, lt=2**63)
    """Seed of every random draw but the bank's."""
    data: DataConfig = DataConfig()
    bank: BankConfig = BankConfig()
    conditioning: ConditioningConfig = ConditioningConfig()
    filtering: FilteringConfig = FilteringConfig()
    coincidence: CoincidenceConfig = CoincidenceConfig()
    scoring: ScoringConfig = ScoringConfig()
    training: TrainingConfig = TrainingConfig()
    ranking: RankingConfig = RankingConfig()
    injections: InjectionConfig = InjectionConfig()
    rates: RatesConfig = RatesConfig()
    follow_up: FollowUpConfig = FollowUpConfig()
    studies: StudyConfig = StudyConfig()
    report: ReportConfig = ReportConfig()
    jobs: JobsConfig = JobsConfig()

    @field_validator("detectors")
    @classmethod
    def two_known_detectors(cls, detectors: tuple[str, ...]) -> tuple[str, ...]:
        if not detectors or len(set(detectors) & set(KNOWN_DETECTORS)) != len(detectors):
            raise ValueError(f"give one or more different detectors out of {', '.join(KNOWN_DETECTORS)}.")
        return detectors

    @property
    def _network(self) -> Network:
        # A job is not handed `singles` while it is off.
        return Network(self.detectors, getattr(self, "singles", False))

    @model_validator(mode="before")
    @classmethod
    def _one_detector_implies_singles(cls, given: Any) -> Any:
        detectors = given.get("detectors") if isinstance(given, Mapping) else None
        is_alone = isinstance(detectors, list | tuple) and len(detectors) == 1
        return {**given, "singles": True} if is_alone else given

    @model_validator(mode="after")
    def _suits_the_detectors(self) -> Self:
        if self.singles and not self._network.singles:
            raise ValueError(
                f"singles needs {' or '.join(LIGO)} among the detectors. Add one, or drop singles."
            )
        if self.ranking.model_file and not self._network.is_one_pair:
            raise ValueError(
                "ranking.model_file holds the model of one pair, so it needs two detectors and no singles. "
                "Unset it, or search one pair."
            )
        settings = self.injections
        given = {f"run_noise_curves.{run}": each for run, each in settings.run_noise_curves.items()}
        if settings.noise_curves != InjectionConfig().noise_curves:
            given["noise_curves"] = settings.noise_curves
        for key, curves in given.items():
            if len(curves) not in (len(self.detectors), min(2, len(self.detectors))):
                raise ValueError(
                    f"injections.{key} has {len(curves)} curves. Give one for each of the detectors, "
                    f"{', '.join(self.detectors)}, in that order."
                )
        return self

    @field_validator("modes")
    @classmethod
    def dominant_mode_first(cls, modes: tuple[int, ...]) -> tuple[int, ...]:
        if modes[:1] != (DOMINANT_MODE,) or len(set(modes)) != len(modes):
            raise ValueError(f"start with {DOMINANT_MODE} and name each mode once, as in [22, 33, 44].")
        return modes

    @model_validator(mode="after")
    def chunks_hold_whole_cells(self) -> Self:
        chunk_s, cell_s = self.jobs.chunk_s, self.conditioning.cell_s
        if chunk_s is not None and chunk_s % cell_s:
            raise ValueError(
                f"jobs.chunk_s is {chunk_s}, which is no multiple of conditioning.cell_s ({cell_s}). "
                f"Try {-(-chunk_s // cell_s) * cell_s}."
            )
        return self


def section_type(model: type[Section], name: str) -> type[Section] | None:
    """Return the class of a field that is itself a section, else None."""
    annotation = model.model_fields[name].annotation
    return annotation if isinstance(annotation, type) and issubclass(annotation, Section) else None


def select(config: Config, keys: Iterable[str]) -> dict[str, Any]:
    """Return the values under some dotted keys, such as "bank.region", as nested plain dicts."""
    whole = config.model_dump(mode="json")
    # A list for all detectors also names K1. Unless K1 is searched, that must not make any job run again.
    for lists in ("segment_lists", "veto_lists") if "K1" not in config.detectors else ():
        whole["data"][lists].pop("K1", None)
    selected: dict[str, Any] = {}
    for key in keys:
        *parents, name = key.split(".")
        source, target = whole, selected
        for parent in parents:
            source, target = source[parent], target.setdefault(parent, {})
        target[name] = source[name]
    return selected


def _partial(model: type[Section], settings: Mapping[str, Any]) -> Any:
    values: dict[str, Any] = {}
    for name, value in settings.items():
        if section := section_type(model, name):
            values[name] = _partial(section, value)
        else:
            values[name] = TypeAdapter(model.model_fields[name].annotation or Any).validate_python(value)
    part = model.model_construct(**values)
    for name in model.model_fields.keys() - values.keys():
        part.__dict__.pop(name, None)
    return part


def partial_config(settings: Mapping[str, Any]) -> Config:
    """Turn the result of `select` into a Config on which every key left out raises AttributeError."""
    return _partial(Config, settings)
