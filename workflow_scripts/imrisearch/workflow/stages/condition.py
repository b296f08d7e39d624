"""Condition one detector's strain in one chunk, and account for every second of it."""

from collections.abc import Iterator

from imrisearch import tables
from imrisearch.bank.store import _load_for_fits
from imrisearch.conditioning import accounting, pipeline
from imrisearch.conditioning.drift import measure_drift
from imrisearch.conditioning.piece import Piece
from imrisearch.conditioning.store import write_pieces
from imrisearch.strain import segments
from imrisearch.strain.store import StrainReader
from imrisearch.vetoes.loud import explainer
from imrisearch.workflow.job import Job


def run(job: Job) -> None:
    settings, span = job.config.conditioning, (job.chunk.start, job.chunk.end)
    reader = StrainReader(job.input["strain"])
    # The rule names the modes only for a search of one, since all the others share their holes.
    banks = _load_for_fits(job.one("bank"), job.settings.get("modes"))
    start = span[0] - settings.cell_s
    status, flags = reader.states(start, span[1] + settings.cell_s)
    plans = pipeline.plan_pieces(status, start, span, settings.cell_s)
    reasons = accounting.state_reasons(status, flags, start, span, [plan.searched for plan in plans])

    def pieces() -> Iterator[Piece]:
        for plan in plans:
            piece = pipeline.condition(reader.read, plan, banks, settings, explainer(banks))
            reasons.append(("hole", accounting.guarded_holes(piece)))
            reasons.append((accounting.LOUD, segments.intersect(piece.loud, piece.searched)))
            print(
                f"{plan.searched}: {len(piece.holes)} holes, PSD from {piece.whitener.averages:.0f} averages"
            )
            for bank in banks:
                measure_drift(piece, bank)  # stored with the piece, for every later stage
            yield piece

    write_pieces(job.output["conditioned"], reader.detector, pieces(), job.settings)
    table = accounting.to_table(reader.detector, reasons)
    tables.write_table(job.output["segments"], table, accounting.SCHEMA, accounting.KIND, job.settings)
