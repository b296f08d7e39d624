"""From a Config to a Layout: find its files and check all that can be checked before a job starts."""

import hashlib
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from imrisearch.bank.store import SHIPPED_BANK, describe, open_arrays
from imrisearch.config.bank import BankConfig
from imrisearch.config.load import validate
from imrisearch.config.model import Config
from imrisearch.errors import UserError
from imrisearch.sensitivity.plan import check_campaign
from imrisearch.strain.chunks import plan_chunks
from imrisearch.strain.events import resolve_event
from imrisearch.tables import _migrations
from imrisearch.waveforms.noise_curves import BUILT_IN, curve_points
from imrisearch.workflow import _earlier_bank, _model_ranges
from imrisearch.workflow._listing import LISTING, list_strain, with_singles_of
from imrisearch.workflow._training import is_too_short, share_of_pieces
from imrisearch.workflow.inputs import check_inputs
from imrisearch.workflow.layout import MAX_JOBS, Layout, chunk_length

# Keys that hold a path, each with the words that stand for something else. A star is any key or index.
PATH_KEYS: dict[str, Sequence[str]] = {
    "known_events": ("gwosc",),
    "data.path": (),
    "data.segment_lists.*.*": (),
    "data.veto_lists.*.*": (),
    "data.simulation.noise_curves.*": tuple(BUILT_IN),
    "data.simulation.recorded_glitches": (),
    "bank.file": (),
    "bank.surrogate_file": (),
    "bank.placement.noise_curve": tuple(BUILT_IN),
    "ranking.model_file": (),
    "injections.noise_curves.*": tuple(BUILT_IN),
    "injections.run_noise_curves.*.*": tuple(BUILT_IN),
    "rates.projections.*.noise_curve": tuple(BUILT_IN),
}
# What a run writes in its folder, and so may delete.
OWN_FOLDERS = ("work", "logs", "report", "studies", "follow-up")
OWN_TABLES = ("candidates", "vetoed", "background", "injections", "rates")
OWN_FILES = (
    "bank.npz",
    "summary.json",
    "rates.json",
    "sensitivity-injections.hdf5",
    *(f"{table}.{suffix}" for table in OWN_TABLES for suffix in ("parquet", "csv")),
)


def _places(holder: Any, pattern: list[str], name: str = "") -> Iterator[tuple[str, Any, Any]]:
    """Yield the dotted name, container and key of every value that a pattern matches."""
    first, *rest = pattern
    if not rest and first != "*" and isinstance(holder[first], list):
        rest = ["*"]
    for key in [first] if first != "*" else holder if isinstance(holder, dict) else range(len(holder)):
        here = f"{name}.{key}".lstrip(".")
        yield from _places(holder[key], rest, here) if rest else [(here, holder, key)]


def path_settings(settings: dict[str, Any]) -> Iterator[tuple[str, Any, Any]]:
    """Yield the dotted name, container and key of every path in a whole config's plain settings."""
    for pattern, words in PATH_KEYS.items():
        for name, holder, key in _places(settings, pattern.split(".")):
            if holder[key] is not None and holder[key] not in words:
                yield name, holder, key


def results_folder(config: Config, config_files: Sequence[str | Path]) -> Path:
    default = Path("results", Path(config_files[-1]).stem if config_files else "demo")
    return Path(os.path.expanduser(config.out or default)).resolve()


def _ranking_defaults_of(model_file: str) -> dict[str, Any]:
    arrays, record = open_arrays(model_file, "RankingModel")
    arrays.close()
    return _migrations.ranking_defaults(record["settings"])


def _former_bank_of(model_file: Path) -> str | None:
    """Return the formerly shipped bank, if a ranking model lies among results that were made with it."""
    banks = (folder / "bank.npz" for folder in model_file.parents[:5])
    nearest = next((each for each in banks if each.is_file()), None)
    return str(nearest) if nearest and digest(nearest) == _earlier_bank.FORMER_DIGEST else None


def locate_files(config: Config, out: Path, config_files: Sequence[str | Path] = ()) -> Config:
    """Make every path absolute. A relative one starts from the current folder, or else beside the config."""
    if "{" in str(out):
        raise UserError(f"Snakemake cannot work in {out}, whose path holds a brace. Choose another folder.")
    settings: dict[str, Any] = config.model_dump(mode="json") | {"out": str(out)}
    folders = [Path.cwd(), *(Path(file).absolute().parent for file in reversed(config_files))]
    for name, holder, key in path_settings(settings):
        choices = [folder / os.path.expanduser(holder[key]) for folder in folders]
        path = next((choice for choice in choices if os.path.exists(choice)), choices[0])
        # A link to a strain file keeps its name, which may be all that tells its format or detector.
        is_strain_file = name.startswith("data.path") and path.is_file()
        path = path.parent.resolve() / path.name if is_strain_file else path.resolve()
        # A mirror may be mounted on the compute nodes only, and a dry run must work without it.
        if not name.startswith("data.path") and not os.path.isfile(path):
            built_in = f", or one of {', '.join(BUILT_IN)}" if "noise_curve" in name else ""
            raise UserError(f"{name}: there is no file {path}. Give the path of a file{built_in}.")
        if (
            path.is_relative_to(out)
            and path != out
            and path.relative_to(out).parts[0] in OWN_FOLDERS + OWN_FILES
        ):
            raise UserError(
                f"{name}: {path} is among the results of this run, which would overwrite it. "
                "Copy it elsewhere, or choose another folder for the results."
            )
        holder[key] = str(path)
    if config.ranking.model_file:
        defaults = _ranking_defaults_of(settings["ranking"]["model_file"])
        settings["ranking"] |= {
            key: defaults[key] for key in defaults.keys() - config.ranking.model_fields_set
        }
        if config.bank == BankConfig():
            settings["bank"]["file"] = _former_bank_of(Path(settings["ranking"]["model_file"]))
    has_former = (out / "bank.npz").is_file() and digest(out / "bank.npz") == _earlier_bank.FORMER_DIGEST
    given = config.bank.placement.model_fields_set
    placement = _earlier_bank.placement_in(out, BankConfig(**settings["bank"]), given, has_former)
    settings["bank"]["placement"] = placement.model_dump(mode="json")
    return validate(settings)


def digest(path: str | Path) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def ready_made_bank(bank: BankConfig) -> Path | None:
    """Return the bank file that the settings stand for, or None if one must be built."""
    if bank.file:
        return Path(bank.file)
    is_default = _earlier_bank.without_surrogate(bank) in (BankConfig(), _earlier_bank.FORMER_BANK)
    return SHIPPED_BANK if is_default else None


def _with_settings_of(config: Config, built_with: dict[str, Any]) -> Config:
    """Injections and rate limits must cover the region of the bank in use, not the default one."""
    settings = config.model_dump(mode="json")
    settings["bank"] |= {key: built_with[key] for key in ("region", "samples") if key in built_with}
    return validate(settings)


def _check_model(model_file: str, templates: int) -> None:
    with open_arrays(model_file, "RankingModel")[0] as arrays:
        if (own := arrays["bank_sizes"].sum()) != templates:
            raise UserError(
                f"ranking.model_file: {model_file} is for another bank, of {own} templates and not "
                f"{templates}. Set bank.file to the bank.npz of its results, or unset ranking.model_file."
            )


def lay_out(config: Config, event_cache: Path) -> Layout:
    """Check a config whose files are located, and return its jobs."""
    banks, modes = config.bank.placement.banks, list(config.bank.samples.modes)
    if bank_file := _earlier_bank.kept_bank(config) or ready_made_bank(config.bank):
        bank = describe(bank_file)
        banks, modes = bank["banks"], bank["modes"]
        if config.ranking.model_file:
            _check_model(config.ranking.model_file, bank["templates"])
        if config.bank.file:
            config = _with_settings_of(config, bank["settings"])
    else:
        _model_ranges.check_bank(config.bank)
    if missing := [mode for mode in config.modes if mode not in modes]:
        raise UserError(
            f"modes: the bank holds {modes}, and not {missing[0]}. Drop that mode, or build a bank with it "
            "by setting bank.samples.modes."
        )
    check_campaign(config.injections, config.rates, config.bank.region)
    config = config.model_copy(update={"data": resolve_event(config.data, config.known_events, event_cache)})
    check_inputs(
        config.data, config.detectors, config.known_events, _with_files=False, _singles=config.singles
    )
    listing = list_strain(config, chunk_length(config), event_cache.with_name(Path(LISTING).name))
    config = with_singles_of(config, listing.alone if listing else None)
    chunks = listing.chunks if listing else plan_chunks(config.data, config.detectors, chunk_length(config))
    source, source_digest = (str(bank_file), digest(bank_file)) if bank_file else (None, "")
    layout = Layout(config, tuple(chunks), banks, source, source_digest, _listing=listing)
    for curves in set(layout._noise_curves.values()):
        for curve, detector in zip(curves, config.detectors, strict=True):
            if curve not in BUILT_IN:
                curve_points(curve, detector)
    sets = config.injections.sets_per_chunk if layout.injection_rate_hz else 0
    sets *= 2 if config.injections.second_model else 1
    if (
        count := len(chunks)
        * (1 + 2 * len(config.detectors) + 2 * len(layout.groups) + layout.blocks + 2 * sets)
    ) > MAX_JOBS:
        raise UserError(
            f"This config makes about {count} jobs, past the limit of {MAX_JOBS}. Raise jobs.chunk_s or "
            "jobs.banks_per_job, or lower jobs.slide_blocks or injections.sets_per_chunk."
        )
    if not layout.trains:
        return layout
    shares = {
        run: 0.0 if is_too_short(config, own) else share_of_pieces(config, own, listing)
        for run, own in layout.by_run.items()
    }
    return replace(layout, _training_shares=shares)
