"""The prior of the mode ratios given a template, as a conditional autoregressive normalising flow.

Each ln R_m is shifted and scaled by functions of the template and of the ratios before it, then mapped
monotonically onto a normal variable. A last, radial layer makes the latent radius follow its chi law.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

LATENT_KNOTS = np.linspace(-2.6, 2.6, 27)
FOLDS = 5
# Samples for each radial basis function, and the most functions: enough to follow a bank's curvature.
SAMPLES_PER_CENTRE = 60
MAX_CENTRES = 80


def _extend(x: np.ndarray, knots_x: np.ndarray, knots_y: np.ndarray) -> np.ndarray:
    """Interpolate a monotonic map, and carry it on linearly past its ends."""
    slope = np.diff(knots_y) / np.diff(knots_x)
    piece = np.clip(np.searchsorted(knots_x, x) - 1, 0, len(slope) - 1)
    return knots_y[piece] + slope[piece] * (x - knots_x[piece])


def _chi_knots(dimensions: int) -> np.ndarray:
    return np.append(0, np.sqrt(special.chdtri(dimensions, special.ndtr(-LATENT_KNOTS))))


def _features(standard: np.ndarray, centres: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    """Return regressors from standardised context and the earlier ln R, padded with zeros."""
    distance2 = ((standard[:, None] - centres) ** 2).sum(-1)
    bumps = np.exp(-distance2 / 4)
    crossed = (standard[:, :, None] * earlier[:, None]).reshape(len(standard), -1)
    return np.hstack([np.ones((len(standard), 1)), standard, bumps, earlier, earlier**2, crossed])


@dataclass(frozen=True)
class RatioFlow:
    """A fitted flow for the ratios of the n higher modes to the 22 mode."""

    context_mean: np.ndarray  # (n_context,)
    context_scale: np.ndarray
    centres: np.ndarray  # (n_centre, n_context)
    shift: np.ndarray  # (n, n_feature)
    log_scale: np.ndarray  # (n, n_feature)
    log_scale_range: np.ndarray  # (n, 2): bounds that tame extrapolation
    quantiles: np.ndarray  # (n, n_knot) of the standardised residual at LATENT_KNOTS
    radii: np.ndarray  # (1 + n_knot,) of the latent vector before the radial layer

    def _affine(
        self, context: np.ndarray, log_ratios: np.ndarray, axis: int
    ) -> tuple[np.ndarray, np.ndarray]:
        earlier = log_ratios * (np.arange(log_ratios.shape[1]) < axis)
        features = _features((context - self.context_mean) / self.context_scale, self.centres, earlier)
        log_scale = np.clip(features @ self.log_scale[axis], *self.log_scale_range[axis])
        return features @ self.shift[axis], np.exp(log_scale)

    def to_latent(self, context: np.ndarray, ratios: np.ndarray) -> np.ndarray:
        """Map (n_sample, n) ratios, given (n_sample, n_context), to standard normal vectors."""
        log_ratios = np.log(ratios)
        latent = np.empty_like(log_ratios)
        for axis in range(latent.shape[1]):
            shift, scale = self._affine(context, log_ratios, axis)
            latent[:, axis] = _extend(
                (log_ratios[:, axis] - shift) / scale, self.quantiles[axis], LATENT_KNOTS
            )
        radius = np.linalg.norm(latent, axis=1, keepdims=True) + 1e-12
        return latent * _extend(radius, self.radii, _chi_knots(latent.shape[1])) / radius

    def from_latent(self, context: np.ndarray, latent: np.ndarray) -> np.ndarray:
        """Invert `to_latent`."""
        radius = np.linalg.norm(latent, axis=1, keepdims=True) + 1e-12
        latent = latent * _extend(radius, _chi_knots(latent.shape[1]), self.radii) / radius
        log_ratios = np.zeros_like(latent)
        for axis in range(latent.shape[1]):
            shift, scale = self._affine(context, log_ratios, axis)
            log_ratios[:, axis] = shift + scale * _extend(latent[:, axis], LATENT_KNOTS, self.quantiles[axis])
        return np.exp(log_ratios)

    def in_region(self, context: np.ndarray, ratios: np.ndarray, level: float = 0.9) -> np.ndarray:
        """Return whether each sample lies in the central region that holds `level` of the probability."""
        return (self.to_latent(context, ratios) ** 2).sum(1) < special.chdtri(ratios.shape[1], 1 - level)


def _knots(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    quantiles = np.quantile(values, special.ndtr(LATENT_KNOTS), weights=weights, method="inverted_cdf")
    return quantiles + 1e-3 * np.arange(len(quantiles))  # strictly rising, even from few samples


def fit_flow(context: np.ndarray, ratios: np.ndarray, weights: np.ndarray, groups: np.ndarray) -> RatioFlow:
    """Fit the flow to weighted samples. Those of one group (a run of the model) are held out together."""
    from sklearn.cluster import KMeans
    from sklearn.linear_model import Ridge

    weights = weights / weights.mean()
    mean, scale = context.mean(0), context.std(0) + 1e-6
    standard = (context - mean) / scale
    distinct = np.unique(standard, axis=0)
    count = int(np.clip(len(context) // SAMPLES_PER_CENTRE, 1, min(MAX_CENTRES, len(distinct))))
    centres = KMeans(count, n_init=1, random_state=0).fit(distinct).cluster_centers_
    fold = np.unique(groups, return_inverse=True)[1] % FOLDS

    def regress(features: np.ndarray, target: np.ndarray, alpha: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the coefficients, and predictions from fits that did not see the sample."""

        def fit(rows: np.ndarray) -> np.ndarray:
            # The root of the weights: within one template they vary little, and quiet ones need a fit too.
            model = Ridge(alpha).fit(features[rows, 1:], target[rows], np.sqrt(weights[rows]))
            return np.append(model.intercept_, model.coef_)

        everything = fit(fold >= 0)
        held_out = features @ everything
        for each in np.unique(fold) if fold.max() else ():
            held_out[fold == each] = features[fold == each] @ fit(fold != each)
        return everything, held_out

    log_ratios = np.log(ratios)
    layers, latent = [], np.empty_like(log_ratios)
    for axis in range(ratios.shape[1]):
        features = _features(standard, centres, log_ratios * (np.arange(ratios.shape[1]) < axis))
        shift, predicted = regress(features, log_ratios[:, axis], 0.05)
        residual = log_ratios[:, axis] - predicted
        log_scale, spread = regress(features, np.log(np.abs(residual) + 0.2 * residual.std() + 1e-6), 3.0)
        bounds = np.quantile(spread, [0.01, 0.99])
        residual = residual / np.exp(np.clip(spread, *bounds))
        quantiles = _knots(residual, weights)
        latent[:, axis] = _extend(residual, quantiles, LATENT_KNOTS)
        layers.append((shift, log_scale, bounds, quantiles))
    radii = np.append(0, _knots(np.linalg.norm(latent, axis=1), weights) + 1e-6)
    shifts, log_scales, ranges, knots = (np.array([layer[part] for layer in layers]) for part in range(4))
    return RatioFlow(mean, scale, centres, shifts, log_scales, ranges, knots, radii)
