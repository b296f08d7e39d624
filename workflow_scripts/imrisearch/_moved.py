"""Where released modules and names are now. Their old paths import the very same objects.

All paths start below `imrisearch`. tests/released checks them against what was released.
"""

import importlib
import importlib.machinery
import importlib.util
import sys
from collections.abc import Sequence
from functools import partial
from types import CodeType, ModuleType


def _into(new: str, old: str, names: str) -> dict[str, str]:
    """Return the entries for names that moved together from one place to another."""
    return {f"{old}.{name}": f"{new}.{name}" for name in names.split()}


# A package takes its modules with it.
MODULES = {
    "bank.effectualness": "bank.studies.effectualness",
    "bank.studies_models": "bank.studies.models",
    "bank.studies_nearby": "bank.studies.nearby_templates",
    "bank.studies_signals": "bank.studies.signals",
    "bank.studies_tables": "bank.studies.schemas",
    **_into("strain.formats", "strain", "frame_files hdf5_files recordings text_strain"),
    **_into("strain.gwosc", "strain", "download open_data"),
    **_into("simulation", "strain", "glitch_shapes glitch_survey glitches held_out_shapes noise"),
    **_into("simulation", "strain", "recorded_glitches signals transients"),
    "strain.simulation": "simulation.strain",
    "strain.inputs": "workflow.inputs",
    "filtering.drift": "conditioning.drift",
    **_into("vetoes", "filtering", "blips bursts consistency cuts loud"),
    "report.fits": "results.fits",
    "report.results": "results.folder",
    **_into("workflow", "cli", "controller folders job layout locks prepare progress"),
    **_into("workflow", "cli", "stage stage_table stages study_files wiring"),
    "cli.results": "workflow.terminal",
}
# Names that left a module, by that module's present path.
NAMES = {
    **_into("bank.studies.measures", "bank.studies", "ALL_BANKS NEAREST_SAMPLES REGION_LEVEL Row quantile"),
    **_into("bank.studies.measures", "bank.studies", "assign_banks describe_bank flow_log_density"),
    **_into("bank.studies.measures", "bank.studies", "match_table summarise_matches"),
    "strain.sources.from_simulation": "simulation.strain.from_simulation",
    **_into("filtering._by_lanes", "filtering.kernels", "find_triggers screen screen_levels"),
    "coincidence.coherent.MIN_SAMPLES": "coincidence._scorer.MIN_SAMPLES",
    **_into(
        "vetoes.consistency", "coincidence.scoring", "SURROUNDINGS TESTED_RHO2 surroundings tested_level"
    ),
    "vetoes.consistency.best_fit": "vetoes._aligned_fit.best_fit",
    **_into("vetoes.verdicts", "ranking.events", "LEAST_DRIFT active_flags detector_vetoes vetoing_flags"),
    "ranking.events.best_of_groups": "coincidence.pairs.best_of_groups",
    "ranking.fitting.SAME_TRIGGER_S": "ranking.soft.SAME_TRIGGER_S",
    **_into("ranking.store", "workflow.stages.rank", "FREE_OF_THE_MODEL PART_ROWS"),
    "ranking.soft.has_glitch_shapes": "tables._migrations.has_glitch_shapes",
    "sensitivity.cosmology.SECONDS_PER_YEAR": "ranking.significance.YEAR_S",
    "sensitivity.store.STRAIN_UNIT": "sensitivity.store._SIGNAL_UNIT",
}
_ROOT = f"{__package__}."


def present_path(module: str) -> str:
    """Return where a module is now, whether or not it has moved."""
    parent, _, name = module.rpartition(".")
    return MODULES.get(module) or (f"{present_path(parent)}.{name}" if parent else module)


def _departed_name(module: ModuleType, name: str) -> object:
    own = module.__name__.removeprefix(_ROOT)
    if name == "__all__":
        departed = (old.rpartition(".")[2] for old in NAMES if old.rpartition(".")[0] == own)
        return [each for each in (*vars(module), *departed) if not each.startswith("_")]
    if new := NAMES.get(f"{own}.{name}"):
        home, _, new_name = new.rpartition(".")
        return getattr(importlib.import_module(_ROOT + home), new_name)
    raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")


class _WithDepartedNames(importlib.machinery.SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        vars(module)["__getattr__"] = partial(_departed_name, module)


class _Alias(importlib.machinery.SourceFileLoader):
    """Loads an old path as the module `name`."""

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(self.name)

    def get_code(self, fullname: str) -> CodeType | None:
        """Serve `python -m` of an old path."""
        return super().get_code(self.name)


class Finder:
    """It must come first in sys.meta_path, or a moved package's modules would be loaded a second time."""

    @staticmethod
    def find_spec(
        fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> importlib.machinery.ModuleSpec | None:
        if not fullname.startswith(_ROOT):
            return None
        asked = fullname.removeprefix(_ROOT)
        if (present := present_path(asked)) != asked:
            real = importlib.util.find_spec(_ROOT + present)
            return real and importlib.machinery.ModuleSpec(
                fullname, _Alias(real.name, str(real.origin)), origin=real.origin
            )
        if any(old.rpartition(".")[0] == asked for old in NAMES):
            others = (finder for finder in sys.meta_path if finder is not Finder)
            spec = next(filter(None, (finder.find_spec(fullname, path, target) for finder in others)), None)
            if spec and type(spec.loader) is importlib.machinery.SourceFileLoader:
                spec.loader = _WithDepartedNames(fullname, str(spec.origin))
            return spec
        return None
