"""The density of one detector's singles in template and rho^2: Gaussian noise, and glitches."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from imrisearch.bank.templates import Bank
from imrisearch.ranking.noise import GROUPS, MAXIMA_POWER, SLOPES, group_templates, loud_level
from imrisearch.tables._search import Singles

# Before any is seen, each cell is thought to hold glitches at this rate, up to this number in a run.
PRIOR_RATE_HZ, PRIOR_COUNT = 1e-4, 0.5
_BINS, _ROUNDS = 200, 200


def template_numbers(singles: Singles, banks: Sequence[Bank]) -> np.ndarray:
    """Return each single's template, numbered through all banks."""
    return np.cumsum([0, *(bank.size for bank in banks)])[singles["bank"]] + singles["template"]


def _log_shapes(rho2: np.ndarray, threshold: float, modes: int) -> np.ndarray:
    """Return ln of the densities above a threshold, (n, 3): of Gaussian noise, and then of each power law."""
    order, rho2 = modes + MAXIMA_POWER, np.maximum(rho2.astype(float), threshold)
    gaussian = (order - 1) * np.log(rho2 / 2) - rho2 / 2 - special.gammaln(order)
    gaussian -= np.log(2 * special.gammaincc(order, threshold / 2))
    return np.column_stack(
        [gaussian, np.log((SLOPES - 1) / threshold) - SLOPES * np.log(rho2 / threshold)[:, None]]
    )


@dataclass(frozen=True)
class SingleNoise:
    """Numbers of singles in one run. A cell is one group of templates in one bank."""

    threshold: float
    modes: int
    cell: np.ndarray  # (n_template,)
    counts: np.ndarray  # (n_cell, 3) of Gaussian noise and of each power law, without the prior
    prior: float  # added to each of those

    @classmethod
    def fit(cls, singles: Singles, banks: Sequence[Bank], live_s: float) -> Self:
        modes, template = len(banks[0].modes), template_numbers(singles, banks)
        rho2, edges = singles["trigger_rho2"], np.cumsum([0, *(bank.size for bank in banks)])
        threshold = float(singles["threshold"].max(initial=0)) or loud_level(modes)
        loud = np.bincount(template[rho2 > loud_level(modes)], minlength=edges[-1])
        cell = np.concatenate(
            [
                GROUPS * k + group_templates(bank, loud[edges[k] : edges[k + 1]])
                for k, bank in enumerate(banks)
            ]
        )
        cells = GROUPS * len(banks)

        nodes = threshold * np.geomspace(1, 100, _BINS + 1)
        seen = np.zeros((cells, _BINS))
        np.add.at(seen, (cell[template], np.searchsorted(nodes[1:-1], rho2)), 1)
        shapes = np.exp(_log_shapes(np.sqrt(nodes[1:] * nodes[:-1]), threshold, modes))
        prior = float(np.clip(PRIOR_RATE_HZ * live_s, 1e-6, PRIOR_COUNT))
        counts = np.ones((cells, 1 + len(SLOPES)))
        for _ in range(_ROUNDS):
            counts = (counts + prior) * (seen / ((counts + prior) @ shapes.T) @ shapes)
        return cls(threshold, modes, cell, counts, prior)

    def log_densities(
        self, template: np.ndarray, rho2: np.ndarray, is_fitted: np.ndarray | bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return ln of the numbers of Gaussian singles and of glitches, in a cell and a unit of rho^2.

        is_fitted : which singles the fit saw. Each is taken out again, to be judged as an injection is.
        """
        shapes, counts = _log_shapes(rho2, self.threshold, self.modes), self.counts[self.cell[template]]
        own = special.softmax(shapes + np.log(counts + self.prior), axis=1) * np.reshape(is_fitted, (-1, 1))
        counts = np.maximum(counts - own, 0) + self.prior
        # Gaussian noise is alike in all templates, which a cell that has seen little of it must know.
        sizes = np.bincount(self.cell, minlength=len(self.counts))
        counts[:, 0] = (1 + self.counts[:, 0].sum()) * sizes[self.cell[template]] / sizes.sum()
        terms = shapes + np.log(counts)
        return terms[:, 0], special.logsumexp(terms[:, 1:], axis=1) if len(terms) else terms[:, 1]
