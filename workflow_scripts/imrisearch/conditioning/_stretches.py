"""Conditioning whole stretches of strain, whatever has been done to them."""

from collections.abc import Iterable, Iterator, Sequence

from imrisearch.bank.templates import Bank
from imrisearch.conditioning import accounting
from imrisearch.conditioning._passband import NoNoise
from imrisearch.conditioning._survey import Losses, survey
from imrisearch.conditioning.piece import Piece
from imrisearch.conditioning.pipeline import Explainer, Plan, ReadStrain, condition
from imrisearch.config.search import ConditioningConfig
from imrisearch.strain import segments


def conditioned_pieces(
    read: ReadStrain,
    plans: Iterable[Plan],
    banks: Sequence[Bank],
    settings: ConditioningConfig,
    explain: Explainer | None,
    reasons: Losses,
) -> Iterator[Piece]:
    """Yield the pieces that some plans hold. `reasons` gains what is searched, and what is left out why."""
    for whole in plans:
        parts, losses = survey(read, whole)
        reasons += losses
        for plan in parts:
            try:
                piece = condition(read, plan, banks, settings, explain)
            except NoNoise:
                reasons.append(("no_noise", segments.union(plan.searched)))
                continue
            reasons.append((accounting.SEARCHED, piece.searched))
            reasons.append(("hole", accounting.guarded_holes(piece)))
            reasons.append((accounting.LOUD, segments.intersect(piece.loud, piece.searched)))
            reasons += accounting._band_reasons(piece)
            yield piece
