"""Finding where the likelihood is high, on both sides of the dividing ratio, with its quick stand-in."""

from dataclasses import dataclass, field

import numpy as np

from imrisearch.follow_up._likelihood import LEAST_RHO2, Likelihood
from imrisearch.follow_up._metric import Metric
from imrisearch.follow_up._mixture import Mixture
from imrisearch.follow_up._prior import DIVIDING_RATIO, IMRI, ORDINARY, WHOLE, Side, binaries
from imrisearch.waveforms.precessing import WaveformError

# Draws over each side.
BLIND_DRAWS = 500
# The search's template may have matched the signal's 22 mode with any of its own. By that mode's m, the draws
# on each side near the chirp mass that this implies.
NEAR_DRAWS = {2: 400, 3: 300, 4: 150}
# Along a ridge of good fits ln chirp mass moves by about this much.
NEAR_SPREAD = 0.1
# Two models differ most of all in the ln chirp mass that fits, by about this much.
MODEL_SPREAD = 0.025
# In each generation so many distinct good points of a side have so many offspring each.
PARENTS, OFFSPRING = 20, 8
# So many of them also send one across the dividing ratio.
CROSSING = 6
# Offspring lie about as far from their parent as sources that differ by 1 sigma at these rho^2.
GENERATIONS_RHO2 = (3.0, 5.0, 8.0, 12.0, 20.0, 30.0, 50.0, 80.0)
# Louder signals get more generations, each this many times as sharp.
SHARPENING = 1.8
# Where the waveform hardly changes, a step spans one of these shares of the prior.
REACHES = np.array([0.05, 0.1, 0.25])
# Parents lie at least this many squared steps apart.
APART = 4.0
SPANS = np.diff(WHOLE.box, axis=0)[0]


def _within(share: float) -> np.ndarray:
    """Return the precision of a law that spans a share of the prior."""
    return np.diag((share * SPANS) ** -2.0)


@dataclass
class Scout:
    """The points tried so far, and their fits."""

    likelihood: Likelihood
    metric: Metric
    random: np.random.Generator
    points: np.ndarray = field(default_factory=lambda: np.empty((0, 4)))
    fits: np.ndarray = field(default_factory=lambda: np.empty(0))
    """The rho^2 of each, or -inf where the model fails."""
    _metrics: dict[int, np.ndarray] = field(default_factory=dict)

    def _fit(self, binary: np.ndarray) -> float:
        try:
            return self.likelihood.rho2(self.likelihood.products(binary))
        except WaveformError:
            return -np.inf

    def visit(self, points: np.ndarray) -> None:
        points = points[WHOLE.holds(points)]
        self.points = np.vstack([self.points, points])
        self.fits = np.append(self.fits, list(map(self._fit, binaries(points))))

    @property
    def rho2(self) -> float:
        return max(float(self.fits.max()), LEAST_RHO2)

    def ranked(self, side: Side) -> np.ndarray:
        """Return the rows of a side, best first."""
        rows = np.flatnonzero(side.holds(self.points) & np.isfinite(self.fits))
        return rows[np.argsort(-self.fits[rows])]

    def parents(self, side: Side, rho2: float, count: int) -> Mixture:
        """Return components at the best points of a side that are distinct at some rho^2."""
        rows, chosen, precisions = self.ranked(side), list[int](), []
        while len(rows) and len(chosen) < count:
            if (row := int(rows[0])) not in self._metrics:
                self._metrics[row] = self.metric(self.points[row])
            sharp = rho2 * self._metrics[row]
            chosen.append(row)
            precisions.append(sharp + _within(self.random.choice(REACHES)))
            offsets = self.points[rows] - self.points[row]
            rows = rows[np.sum(offsets @ (sharp + _within(REACHES[-1])) * offsets, axis=1) > APART]
        return Mixture.of(self.points[chosen], np.array(precisions))

    def survey(self, start: np.ndarray | None) -> None:
        """Try the whole prior, and more closely the points that resemble the search's template."""
        for side in (ORDINARY, IMRI):
            self.visit(side.draw(BLIND_DRAWS, self.random))
            for m, count in NEAR_DRAWS.items():
                near = side.draw(count, self.random)
                if start is None:
                    # Light binaries have the narrowest peaks.
                    near[:, 0] = side.box[0, 0] + self.random.exponential(0.6, count)
                else:
                    near[:, 0] = self.random.normal(start[0] + 1.6 * np.log(2 / m), NEAR_SPREAD, count)
                self.visit(near)
        if start is not None:
            start = np.clip(start, *WHOLE.box)
            precision = GENERATIONS_RHO2[0] * self.metric(start) + _within(REACHES[0])
            near = Mixture.of(start[None], precision[None]).draw(NEAR_DRAWS[2], self.random)
            near[::2, 0] += self.random.normal(0, MODEL_SPREAD, len(near[::2]))
            self.visit(np.vstack([start, near]))

    def follow(self, other: "Scout") -> None:
        """Try the surroundings of what a scout of another model found."""
        for side in (ORDINARY, IMRI):
            parents = other.parents(side, GENERATIONS_RHO2[0], PARENTS)
            near = parents.draw(PARENTS * OFFSPRING, self.random)
            near[:, 0] += self.random.normal(0, MODEL_SPREAD, len(near))
            self.visit(np.vstack([parents.centres, near]))

    def _across(self, parents: Mixture, side: Side) -> np.ndarray:
        """Return where the ridges through the best parents of a side enter the other."""
        centres, roots = parents.centres[:CROSSING], parents.roots[:CROSSING]
        slopes = np.linalg.inv(roots @ roots.mT)[:, 1]
        beyond = np.log(DIVIDING_RATIO) + (1e-3 if side is ORDINARY else -1e-3)
        return np.clip(centres + slopes / slopes[:, 1:2] * (beyond - centres[:, 1:2]), *WHOLE.box)

    def climb(self) -> None:
        """Let the best points breed, in ever smaller steps, down to the width of the posterior."""
        rho2, planned = 0.0, list(GENERATIONS_RHO2)
        while planned or rho2 * SHARPENING < self.rho2 / 2:
            rho2 = planned.pop(0) if planned else rho2 * SHARPENING
            for side in (ORDINARY, IMRI):
                parents = self.parents(side, rho2, PARENTS)
                self.visit(
                    np.vstack([parents.draw(PARENTS * OFFSPRING, self.random), self._across(parents, side)])
                )
