"""Compile every kernel once, so that the jobs that follow only read the cache."""

from pathlib import Path

import numpy as np

from imrisearch import tables
from imrisearch.bank.store import SHIPPED_BANK, load_banks
from imrisearch.bank.templates import STRAIN_UNIT
from imrisearch.coincidence import pairs, scoring
from imrisearch.coincidence.coherent import make_scorer
from imrisearch.conditioning import pipeline
from imrisearch.conditioning.drift import measure_drift
from imrisearch.config.search import CoincidenceConfig, ConditioningConfig, ScoringConfig
from imrisearch.filtering.matched import filter_piece
from imrisearch.filtering.probe import Probe
from imrisearch.filtering.thresholds import Thresholds
from imrisearch.seeds import generator
from imrisearch.strain.series import SAMPLE_RATE, Strain
from imrisearch.workflow.job import Job

SECONDS = 24


def run(job: Job) -> None:
    tables.write_json(job.output["done"], {"modes": list(_exercise(job.one("bank")))})


def _exercise(path: Path = SHIPPED_BANK) -> tuple[int, ...]:
    """Search a few seconds of white noise against itself, with thresholds so low that every kernel runs."""
    bank = min(load_banks(path), key=lambda each: each.size)
    noise = STRAIN_UNIT * generator(0, "warm").normal(size=(4 * SECONDS, SAMPLE_RATE))

    def read(start: int, end: int) -> Strain:
        good = np.zeros(end - start, np.uint8)
        return Strain("", start, noise[start:end].ravel(), good, good)

    span = SECONDS, 2 * SECONDS
    piece = pipeline.condition(read, pipeline.Plan(span, span, span), [bank], ConditioningConfig(), None)
    probe = Probe(bank, piece, measure_drift(piece, bank))
    found = filter_piece(bank, piece, probe.drift, Thresholds(8.0, 4.0))
    paired = pairs.find_pairs(
        [found, found], [bank], CoincidenceConfig(threshold_offset=-30), 0.01, (0, 0), 1
    )
    paired = tables.take(paired, slice(2))
    paired["leader_rho2"] += 100
    scorer = make_scorer("numba", ("H1", "L1"), bank.modes, 5)
    scoring.score_pairs(
        bank, paired, scoring.single_piece_probes([probe, probe]), scorer, ScoringConfig(), 0.1, 0
    )
    return bank.modes
