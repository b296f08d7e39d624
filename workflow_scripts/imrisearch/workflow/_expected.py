"""What the jobs of a search are expected to cost, given how much of their span the detectors observe."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from imrisearch import _processor
from imrisearch.config._network import LIGO, Kind
from imrisearch.strain import segments
from imrisearch.workflow.inputs import listed_time
from imrisearch.workflow.layout import COMPARISON, Layout, Wildcards
from imrisearch.workflow.stage_table import _PER_CAMPAIGN, STAGES

# The shares of each run in which a LIGO detector observes, on average, and in which both do. For O3 and O4a
# they are from GWOSC's DATA segments. The others are rough.
DUTY_CYCLES = {
    "O1": (0.60, 0.38),
    "O2": (0.62, 0.44),
    "O3a": (0.733, 0.584),
    "O3b": (0.778, 0.655),
    "O4a": (0.682, 0.534),
    "O4b": (0.58, 0.38),
}
# The same for Virgo, which observes independently of them.
VIRGO_DUTY_CYCLES = {"O2": 0.06, "O3a": 0.763, "O3b": 0.756, "O4b": 0.7}
# A shorter span has been picked for the data that it holds.
LEAST_AVERAGED_S = 3 * 86400
# These work on one detector's own time, shared or not.
PER_DETECTOR = ("strain", "condition", "condition_22")
# What a search of one mode takes of a stage's CPU time and of its disk, beside one of three.
ONE_MODE_SHARES = {
    "filter": (0.35, 0.38),
    "pair": (0.7, 0.55),
    "score": (0.5, 0.66),
    "train": (0.6, 1.0),
    "rank": (0.7, 0.68),
    "inject": (0.65, 1.0),
}
# The table of stages is for a processor with AVX2. With AVX-512, benchmarks/speed.py takes this share of the
# time that it takes when compiled for AVX2.
AVX512_SHARE = 0.7


def has_avx512() -> bool:
    return _processor.has_flag("avx512f")


@dataclass(frozen=True)
class Expected:
    """The costs of a layout's jobs. CPU time is that of a processor with AVX2."""

    layout: Layout

    @cached_property
    def _listed(self) -> dict[str, np.ndarray]:
        return {each: listed_time(self.layout.config.data, each) for each in self.layout.config.detectors}

    @cached_property
    def _known_shares(self) -> dict[tuple[str, Kind], float]:
        return {}

    def share(self, run: str, detectors: Kind) -> float:
        """Return the share of a run's span in which all of some detectors observe."""
        if (run, detectors) not in self._known_shares:
            data, span_s = self.layout.config.data, self.layout.run_seconds[run]
            span = [(chunk.start, chunk.end) for chunk in self.layout.by_run[run]]
            share = (
                segments.total(segments.intersect(span, *(self._listed[each] for each in detectors))) / span_s
            )
            # Without a span in the config, the chunks follow the files.
            if (data.runs or data.start and data.end) and span_s >= LEAST_AVERAGED_S and run in DUTY_CYCLES:
                usual = (1.0, *DUTY_CYCLES[run])[len(set(detectors) & set(LIGO))]
                usual *= VIRGO_DUTY_CYCLES.get(run, 0.0) if "V1" in detectors else 1.0
                share = min(share, usual * ("K1" not in detectors))
            self._known_shares[run, detectors] = share
        return self._known_shares[run, detectors]

    def searched_share(self, run: str) -> float:
        """Return the share in which some kind of event is possible, by inclusion and exclusion."""
        kinds = self.layout.config._network.kinds
        return sum(
            -((-1) ** size) * self.share(run, tuple(sorted({each for kind in some for each in kind})))
            for size in range(1, len(kinds) + 1)
            for some in itertools.combinations(kinds, size)
        )

    def seconds(self, detectors: Kind = (), runs: list[str] | None = None) -> float:
        """Return the time in which some detectors all observe, or with none named that searched."""
        spans = self.layout.run_seconds
        shares = {
            run: self.share(run, detectors) if detectors else self.searched_share(run)
            for run in runs or spans
        }
        return sum(spans[run] * share for run, share in shares.items())

    def _units(self, stage: str, job: Wildcards) -> float:
        layout = self.layout
        if stage.startswith("bank_") or stage == "follow_up":
            return layout.units(stage, job)
        runs = layout.injected_runs if stage in _PER_CAMPAIGN else list(layout.by_run)
        if "chunk" in job or "run" in job:
            runs = [job.get("run") or layout.by_name[job["chunk"]].run]
        parts: dict[Kind, float] = (
            {(job["detector"],): 1.0} if stage in PER_DETECTOR else layout._parts_of_work(stage)
        )
        # An injection is searched only where some kind of event is possible.
        if not parts or stage.startswith("inject") and layout.config._network.is_one_pair:
            parts = {(): 1.0}
        seconds = sum(part * self.seconds(detectors, runs) for detectors, part in parts.items())
        return layout._units_of_one_pair(stage, job) * seconds / sum(layout.run_seconds[run] for run in runs)

    def _shares(self, stage: str, job: Wildcards) -> tuple[float, float]:
        one_mode = job.get("search") == COMPARISON or len(self.layout.config.modes) == 1
        return ONE_MODE_SHARES.get(stage, (1.0, 1.0)) if one_mode else (1.0, 1.0)

    def cpu_s(self, stage: str, job: Wildcards) -> float:
        row = STAGES[stage]
        return row.start_s + row.unit_s * self._units(stage, job) * self._shares(stage, job)[0]

    def bytes(self, stage: str, job: Wildcards) -> float:
        return STAGES[stage].unit_bytes * self._units(stage, job) * self._shares(stage, job)[1]
