"""Mixtures of Student's laws over the prior's four coordinates, which are the proposals of the sampler."""

from dataclasses import dataclass

import numba
import numpy as np

# Tails this long make up for ridges that bend away from a component.
FREEDOM = 6
# ln of the density at the centre of a component of unit size.
_LN_PEAK = np.log((FREEDOM + 2) / (4 * np.pi**2 * FREEDOM))


@numba.njit(cache=True, fastmath=True)
def _density(points: np.ndarray, centres: np.ndarray, roots: np.ndarray, heights: np.ndarray) -> np.ndarray:
    total = np.zeros(len(points))
    for n in range(len(points)):
        for k in range(len(centres)):
            square = 0.0
            for i in range(4):
                along = 0.0
                for j in range(4):
                    along += (points[n, j] - centres[k, j]) * roots[k, j, i]
                square += along * along
            total[n] += heights[k] / (1 + square / FREEDOM) ** (FREEDOM // 2 + 2)
    return total


@dataclass(frozen=True)
class Mixture:
    """Components of equal weight."""

    centres: np.ndarray  # (n, 4)
    roots: np.ndarray  # (n, 4, 4): the Cholesky factor of each precision

    @classmethod
    def of(cls, centres: np.ndarray, precisions: np.ndarray) -> "Mixture":
        return cls(np.ascontiguousarray(centres), np.linalg.cholesky(precisions))

    @classmethod
    def joined(cls, parts: "list[Mixture]") -> "Mixture":
        return cls(
            np.concatenate([each.centres for each in parts]), np.concatenate([each.roots for each in parts])
        )

    def draw(self, count: int, random: np.random.Generator) -> np.ndarray:
        """Draw from each component in turn, in random order."""
        chosen = np.resize(random.permutation(len(self.centres)), count)
        unit = random.normal(size=(count, 4)) / np.sqrt(random.chisquare(FREEDOM, (count, 1)) / FREEDOM)
        return self.centres[chosen] + np.linalg.solve(self.roots[chosen].mT, unit[..., None])[..., 0]

    def density(self, points: np.ndarray) -> np.ndarray:
        heights = (
            np.exp(_LN_PEAK) * np.prod(np.diagonal(self.roots, axis1=1, axis2=2), axis=1) / len(self.roots)
        )
        return _density(np.ascontiguousarray(points), self.centres, self.roots, heights)
