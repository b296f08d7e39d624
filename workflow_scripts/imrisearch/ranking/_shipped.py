"""The soft vetoes that come with the package, for searches too short to train their own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from imrisearch.bank.store import read_record
from imrisearch.bank.templates import Bank
from imrisearch.config.search import RankingConfig
from imrisearch.ranking.model import _is_same_bank
from imrisearch.ranking.soft import FOLDS, SoftVetoes

PATH = Path(__file__).with_name("shipped.npz")


@dataclass(frozen=True)
class ShippedVetoes:
    """Networks, and the bank whose triggers they judge. `validation/train_vetoes.py` makes them."""

    modes: tuple[int, ...]
    bank_sizes: np.ndarray  # (n_bank,)
    soft: SoftVetoes


def pooled(soft: SoftVetoes) -> SoftVetoes:
    """Return vetoes in which all networks judge every time, as they may in data that none has seen."""
    hidden, output = (np.stack([np.concatenate(each)] * FOLDS) for each in (soft.hidden, soft.output))
    return replace(soft, hidden=hidden, output=output, _is_shipped=True)


def shipped_vetoes(banks: Sequence[Bank], settings: RankingConfig) -> SoftVetoes | None:
    """Return the shipped networks, unless they were trained for another bank, modes or inputs."""
    shipped = read_record(PATH, ShippedVetoes)
    is_alike = _is_same_bank(shipped.modes, shipped.bank_sizes, banks)
    return pooled(shipped.soft) if is_alike and settings.glitch_hypothesis and settings.precession else None
