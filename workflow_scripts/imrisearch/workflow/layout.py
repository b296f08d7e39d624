"""The jobs of a search: how its span, banks and slides are cut. It follows from the config alone."""

import bisect
import itertools
import json
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, Self

from imrisearch.config._network import Kind
from imrisearch.config.model import DOMINANT_MODE, Config
from imrisearch.config.search import FULL_SPAN_S, MAX_SLIDE_REACH_S
from imrisearch.sensitivity.plan import _curves_by_run, has_injections, injections_per_second
from imrisearch.strain.chunks import Chunk
from imrisearch.workflow import stage_table
from imrisearch.workflow._listing import Listing
from imrisearch.workflow.stage_table import _PER_CAMPAIGN, STAGES

# Filtering this much data with every bank takes a few minutes, which is what a job should last.
JOB_SPAN_S = 2**14
DEFAULT_CHUNK_S = 2**15
# Pairing is about a tenth of the cost of filtering, and each block reads all the triggers again.
BLOCK_SPAN_S = 2**16
# Up to this span, starting a second job costs more than it saves.
SHORT_SPAN_S = 1024
# The longest slide allowed, not the one configured, so that more slides change no job's neighbours.
NEAR_S = MAX_SLIDE_REACH_S + 112
MAX_JOBS = 200_000
# There is a follow-up job for each this many seconds of a search, up to the most. An idle one takes a second.
_FOLLOW_UP_SPAN_S, _MOST_FOLLOW_UP_SLOTS = 512, 16

MAIN = "main"
COMPARISON = str(DOMINANT_MODE)

Wildcards = Mapping[str, str]


def chunk_length(config: Config) -> int:
    cell_s = config.conditioning.cell_s
    return config.jobs.chunk_s or math.ceil(DEFAULT_CHUNK_S / cell_s) * cell_s


def combine(*choices: list[dict[str, str]], **values: Any) -> list[dict[str, str]]:
    """Return the wildcards of every combination of some listed wildcards and some named values."""
    named = [[{name: str(value)} for value in each] for name, each in values.items()]
    return [
        {name: value for part in parts for name, value in part.items()}
        for parts in itertools.product(*choices, *named)
    ]


@dataclass(frozen=True)
class Layout:
    """A checked config with absolute paths, and all else that fixes the jobs."""

    config: Config
    chunks: tuple[Chunk, ...]
    banks: int
    bank_file: str | None
    """The ready-made bank, or None if the workflow builds one."""
    bank_digest: str = ""
    _training_shares: dict[str, float] = field(default_factory=dict)  # by run
    _listing: Listing | None = field(default=None, compare=False)  # only the controller holds it

    def to_json(self) -> str:
        chunks = [asdict(chunk) for chunk in self.chunks]
        rest: dict[str, Any] = {
            "banks": self.banks,
            "bank_file": self.bank_file,
            "bank_digest": self.bank_digest,
        }
        rest["_training_shares"] = self._training_shares
        return json.dumps({"config": self.config.model_dump(mode="json"), "chunks": chunks, **rest})

    @classmethod
    def from_json(cls, text: str) -> Self:
        content = json.loads(text)
        config = Config.model_validate(content.pop("config"))
        return cls(config, tuple(Chunk(**chunk) for chunk in content.pop("chunks")), **content)

    @cached_property
    def by_name(self) -> dict[str, Chunk]:
        return {chunk.name: chunk for chunk in self.chunks}

    @cached_property
    def by_run(self) -> dict[str, list[Chunk]]:
        runs: dict[str, list[Chunk]] = {}
        for chunk in self.chunks:
            runs.setdefault(chunk.run, []).append(chunk)
        return runs

    @cached_property
    def run_seconds(self) -> dict[str, int]:
        return {run: sum(chunk.end - chunk.start for chunk in each) for run, each in self.by_run.items()}

    @property
    def seconds(self) -> int:
        return sum(self.run_seconds.values())

    def names(self, run: str) -> list[str]:
        return [chunk.name for chunk in self.by_run[run]]

    def near(self, name: str) -> list[str]:
        """Return, in order, a chunk and those of its run from which its jobs read a margin."""
        chunk = self.by_name[name]
        run = self.by_run[chunk.run]
        margin_s = max(NEAR_S, self.config.conditioning.cell_s)
        first = bisect.bisect_right(run, chunk.start - margin_s, key=lambda each: each.end)
        last = bisect.bisect_left(run, chunk.end + margin_s, key=lambda each: each.start)
        return [each.name for each in run[first:last]]

    def span_s(self, name: str) -> int:
        """Return the span to which the pair threshold of a chunk is set."""
        return min(FULL_SPAN_S, self.run_seconds[self.by_name[name].run])

    @cached_property
    def groups(self) -> list[list[int]]:
        """The banks of each filtering job. Banks are dealt out in turn, since the first are the largest."""
        if per_job := self.config.jobs.banks_per_job:
            count = math.ceil(self.banks / per_job)
        elif self.seconds <= SHORT_SPAN_S:
            count = 1
        else:
            count = min(self.banks, math.ceil(chunk_length(self.config) / JOB_SPAN_S))
        return [list(range(first, self.banks, count)) for first in range(count)]

    @cached_property
    def blocks(self) -> int:
        usual = 1 if self.seconds <= SHORT_SPAN_S else math.ceil(chunk_length(self.config) / BLOCK_SPAN_S)
        return min(self.config.jobs.slide_blocks or usual, self.config.coincidence.slides)

    @property
    def trains(self) -> bool:
        return self.config.ranking.vetoes == "soft" and not self.config.ranking.model_file

    def _training_share(self, name: str) -> float:
        """Return the share of a chunk's pieces that get training signals."""
        return self._training_shares.get(self.by_name[name].run, 1.0)

    @cached_property
    def injected_runs(self) -> list[str]:
        return [run for run in self.by_run if has_injections(self.config.injections, run)]

    @cached_property
    def injected_chunks(self) -> list[str]:
        return [name for run in self.injected_runs for name in self.names(run)]

    @cached_property
    def injection_rate_hz(self) -> float:
        return injections_per_second(self.config.injections, self.chunks)

    @cached_property
    def _noise_curves(self) -> dict[str, tuple[str, ...]]:
        """By run with injections, the curves that they are drawn for."""
        curves = _curves_by_run(self.config)
        return {run: curves[run] for run in self.injected_runs}

    @property
    def _measured_runs(self) -> list[str]:
        """The runs whose range is needed: all, if some take their VT from others."""
        return list(self.by_run) if 0 < len(self.injected_runs) < len(self.by_run) else []

    @property
    def _exports(self) -> bool:
        """The LVK's layout needs a density in all three parts of each spin."""
        settings = self.config.injections
        return bool(self.injected_runs) and settings.spins == "isotropic" and settings.spin_max > 0

    @property
    def _follow_up_slots(self) -> int:
        settings = self.config.follow_up
        usual = min(math.ceil(self.seconds / _FOLLOW_UP_SPAN_S), _MOST_FOLLOW_UP_SLOTS) * settings.significant
        return max(usual, settings.loudest) + len(settings.names)

    @property
    def compares(self) -> bool:
        return bool(self.injected_runs) and self.config.injections.compare_22

    @cached_property
    def jobs(self) -> dict[str, list[dict[str, str]]]:
        """The wildcards of every job behind the default target, by stage."""
        config, one = self.config, combine()
        searches = [MAIN, COMPARISON] if self.compares else [MAIN]
        # The comparison yields only volumes, so it skips the runs without injections.
        compared = combine(search=searches[1:], chunk=self.injected_chunks)
        chunks = combine(search=[MAIN], chunk=self.by_name) + compared
        sets = combine(chunk=self.injected_chunks, set=range(config.injections.sets_per_chunk))
        strain = combine(detector=config.detectors, chunk=self.by_name)
        groups = combine(chunks, group=range(len(self.groups)))
        models: set[str] = {config.injections.model} if sets else set()
        second = sets if config.injections.second_model else []
        models |= {str(config.injections.second_model)} if second else set()
        models |= {config.follow_up.model} if self._follow_up_slots else set()
        jobs: dict[str, list[dict[str, str]]] = {"bank_copy": one}
        if not self.bank_file:
            models.add(config.bank.samples.model)
            jobs = {
                "bank_samples": combine(shard=range(config.bank.samples.shards)),
                "bank_clusters": one,
                "bank_place": combine(bank=range(self.banks)),
                "bank_finish": combine(bank=range(self.banks)),
                "bank_join": one,
            }
        jobs |= {
            "check_waveforms": combine(model=sorted(filter(needs_more_than_lalsuite, models))),
            "known_events": one,
            "strain": strain,
            "condition": strain,
            "condition_22": combine(compared, detector=config.detectors),
            "filter": groups,
            "pair": combine(chunks, block=range(self.blocks)),
            "score": groups,
            "train": chunks if self.trains else [],
            "rank": combine(search=[MAIN], run=self.by_run)
            + combine(search=searches[1:], run=self.injected_runs),
            "collect": one,
            "follow_up": combine(slot=range(self._follow_up_slots)),
            "draw": sets,
            "inject": combine(sets, search=searches),
            "rank_injections": combine(search=searches) if sets else [],
            "draw_second": second,
            "inject_second": second,
            "rank_second": one if second else [],
            "measure_noise": combine(run=self._measured_runs),
            "export": one if self._exports else [],
            "rates": one if sets else [],
            "report": one,
        }
        return {stage: each for stage, each in jobs.items() if each}

    def _parts_of_work(self, stage: str) -> dict[Kind, float]:
        """Return a stage's work beside that of one pair, by the detectors that must observe for each part."""
        network = self.config._network
        if stage in stage_table._BY_DETECTORS:
            return {(each,): 0.5 for each in network.detectors}
        if stage not in stage_table._BY_KINDS:
            return {}
        costs = {2: stage_table._FURTHER_PAIR_COST, 1: stage_table._SINGLES_COST}
        return {kind: costs[len(kind)] if network.suffix(kind) else 1.0 for kind in network.kinds}

    def units(self, stage: str, wildcards: Wildcards) -> float:
        """Return the work of one job, in the unit of the stage's row in the table."""
        return self._units_of_one_pair(stage, wildcards) * (sum(self._parts_of_work(stage).values()) or 1)

    def _units_of_one_pair(self, stage: str, wildcards: Wildcards) -> float:
        config = self.config
        if stage.startswith("bank_"):
            return config.bank.samples.waveforms / (config.bank.samples.shards if "shard" in wildcards else 1)
        if stage in _PER_CAMPAIGN:
            return config.injections.count
        if stage == "follow_up":
            return stage_table._SLOW_FOLLOW_UP if needs_more_than_lalsuite(config.follow_up.model) else 1
        if "chunk" not in wildcards:
            return self.run_seconds[wildcards["run"]] if "run" in wildcards else self.seconds
        chunk = self.by_name[wildcards["chunk"]]
        work: float = chunk.end - chunk.start
        if "set" in wildcards:
            return work * self.injection_rate_hz / config.injections.sets_per_chunk
        if stage == "train":
            return work * self._training_share(chunk.name)
        if "group" in wildcards:
            work *= len(self.groups[int(wildcards["group"])]) / self.banks
        return work / self.blocks if "block" in wildcards else work

    def cpu_seconds(self, stage: str, wildcards: Wildcards) -> float:
        """Return the CPU time expected of one job, if every detector observes throughout."""
        return STAGES[stage].start_s + STAGES[stage].unit_s * self.units(stage, wildcards)

    def memory_mb(self, stage: str, wildcards: Wildcards) -> float:
        return STAGES[stage].memory_mb + STAGES[stage].unit_memory_bytes * self.units(stage, wildcards) / 1e6


def needs_more_than_lalsuite(model: str) -> bool:
    return not model.startswith("IMRPhenom")
