"""What the jobs of a search are expected to cost, given how much of their span the detectors observe."""

from dataclasses import dataclass
from functools import cached_property

from imrisearch import _processor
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
# A shorter span has been picked for the data that it holds.
LEAST_AVERAGED_S = 3 * 86400
# These work on each detector's own time, shared or not. Other stages have work only while both observe.
PER_DETECTOR = ("strain", "condition", "condition_22", "filter", "train")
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
    def duty_cycles(self) -> dict[str, tuple[float, float]]:
        """By run, the shares of its span in which a detector observes, on average, and in which both do."""
        config, result = self.layout.config, {}
        listed = [listed_time(config.data, detector) for detector in config.detectors]
        # Without a span in the config, the chunks follow the files.
        spans_gaps = bool(config.data.runs or config.data.start and config.data.end)
        for run, chunks in self.layout.by_run.items():
            span, span_s = [(chunk.start, chunk.end) for chunk in chunks], self.layout.run_seconds[run]
            own = [segments.intersect(span, each) for each in listed]
            one = sum(map(segments.total, own)) / len(own) / span_s
            both = segments.total(segments.intersect(*own)) / span_s
            usual = DUTY_CYCLES.get(run) if spans_gaps and span_s >= LEAST_AVERAGED_S else None
            result[run] = usual if usual and usual[1] < both else (one, both)
        return result

    def observed_s(self, both: bool, runs: list[str] | None = None) -> float:
        seconds = self.layout.run_seconds
        return sum(seconds[run] * self.duty_cycles[run][both] for run in runs or seconds)

    def _units(self, stage: str, job: Wildcards) -> float:
        layout = self.layout
        if stage.startswith("bank_"):
            return layout.units(stage, job)
        runs = layout.injected_runs if stage in _PER_CAMPAIGN else list(layout.by_run)
        if "chunk" in job or "run" in job:
            runs = [job.get("run") or layout.by_name[job["chunk"]].run]
        share = self.observed_s(stage not in PER_DETECTOR, runs) / sum(
            layout.run_seconds[run] for run in runs
        )
        return layout.units(stage, job) * share

    def _shares(self, stage: str, job: Wildcards) -> tuple[float, float]:
        one_mode = job.get("search") == COMPARISON or len(self.layout.config.modes) == 1
        return ONE_MODE_SHARES.get(stage, (1.0, 1.0)) if one_mode else (1.0, 1.0)

    def cpu_s(self, stage: str, job: Wildcards) -> float:
        row = STAGES[stage]
        return row.start_s + row.unit_s * self._units(stage, job) * self._shares(stage, job)[0]

    def bytes(self, stage: str, job: Wildcards) -> float:
        return STAGES[stage].unit_bytes * self._units(stage, job) * self._shares(stage, job)[1]
