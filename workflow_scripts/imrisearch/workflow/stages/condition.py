"""Condition one detector's strain in one chunk, and account for every second of it."""

from collections.abc import Iterator

from imrisearch import tables
from imrisearch.bank.store import _load_for_fits
from imrisearch.conditioning import accounting, pipeline
from imrisearch.conditioning._stretches import conditioned_pieces
from imrisearch.conditioning._survey import Losses
from imrisearch.conditioning.drift import _drifts
from imrisearch.conditioning.piece import Piece
from imrisearch.conditioning.store import _rounded, write_pieces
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
    reasons: Losses = []

    def pieces() -> Iterator[Piece]:
        made = conditioned_pieces(reader._read_again, plans, banks, settings, explainer(banks), reasons)
        for piece in map(_rounded, made):
            low, high = piece.searched
            print(
                f"{low:.0f}-{high:.0f}: {len(piece.holes)} holes, {piece.whitener.averages:.0f} PSD averages"
            )
            _drifts(piece, banks)  # stored with the piece, for every later stage
            yield piece

    write_pieces(job.output["conditioned"], reader.detector, pieces(), job.settings)
    searched = [spans for reason, spans in reasons if reason == accounting.SEARCHED]
    states = accounting.state_reasons(status, flags, start, span, segments.union(*searched).tolist())
    table = accounting.to_table(
        reader.detector, states + [each for each in reasons if each[0] != accounting.SEARCHED]
    )
    tables.write_table(job.output["segments"], table, accounting.SCHEMA, accounting.KIND, job.settings)
