"""The released screen and trigger finder, for series laid out as in `transform`. The search uses `_peaks`."""

import numpy as np

from imrisearch.filtering import _peaks
from imrisearch.filtering.kernels import FITS, NEIGHBOUR_SHARE
from imrisearch.filtering.lanes import LANES


def screen(series: np.ndarray, modes: int, lead: int, rate: int, levels: np.ndarray, hits: np.ndarray) -> int:
    """List the samples at which rho^2 has a maximum above the level, and return their number.

    series : the modes' series, one after another. levels : (n_second * LANES,) from sample `lead` on.
    hits : (>= n_second * rate, 2) gets each sample and a bit for each lane in which it passes.
    """
    power = np.square(series.reshape(modes, -1, 2, LANES), dtype=np.float32).sum((0, 2))
    level = np.repeat(levels.reshape(-1, LANES), rate, axis=0)
    before, now, after = (power[lead + shift :][: len(level)] for shift in (-1, 0, 1))
    passed = (now > level) & (now > after) & (now >= before)
    passed &= now + NEIGHBOUR_SHARE * np.maximum(before, after) > (1 + NEIGHBOUR_SHARE) * level
    samples = np.flatnonzero(passed.any(1))
    hits[: len(samples)] = np.column_stack([lead + samples, passed[samples] @ 2 ** np.arange(LANES)])
    return len(samples)


def screen_levels(
    screen_rho2: float, gains: np.ndarray, missing: np.ndarray, arrival: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    """Return the level of uncorrected rho^2 that `screen` needs in each second and lane.

    gains : (n_second, LANES) drift corrections, 0 where not searched.
    missing : (LANES, n_hole, 2) s from the first second, padded at the end with empty segments.
    """
    eta2 = [[_peaks.least_energy(k, holes, arrival, shares) for holes in missing] for k in range(len(gains))]
    return (screen_rho2 * np.reshape(eta2, gains.shape) / (gains**2 + 1e-30)).astype(np.float32).ravel()


def find_triggers(
    series: np.ndarray,
    hits: np.ndarray,
    lead: int,
    rate: int,
    gains: np.ndarray,
    missing: np.ndarray,
    arrival: np.ndarray,
    shares: np.ndarray,
    kernels: np.ndarray,
    directions: np.ndarray,
    emphasis: np.ndarray,
    least: tuple[float, float, float],
    shadows: np.ndarray,
    floors: np.ndarray,
    rows: np.ndarray,
) -> int:
    """Interpolate the hits of `screen`, write the peaks above the `least` rho^2 and score, and count them.

    kernels : the interpolators. floors : (LANES, n_second * FLOOR_CELLS). A row's BLOCK is its lane.
    The other arguments are those of the functions above, and the fields of `_peaks.Seeking`.
    """
    modes, count, directions = len(arrival), 0, np.ascontiguousarray(directions, np.float32)
    seeking = _peaks.Seeking(
        rate, 0.0, least, kernels, _peaks.survey_weights(kernels), emphasis, shadows, shares
    )
    room = _peaks.Scratch.of(0, modes, rows.shape[1] - FITS, directions.shape[2])
    # The survey loads one sample more than it uses.
    padded = np.pad(series.reshape(modes, -1, 2, LANES), ((0, 0), (0, 1), (0, 0), (0, 0)))
    for lane, parts in enumerate(padded.transpose(3, 0, 2, 1)):
        own, samples = np.ascontiguousarray(parts).reshape(modes, -1), hits[hits[:, 1] >> lane & 1 > 0, 0]
        stretch = _peaks.Stretch(lead, gains[:, lane].copy(), 1.0, missing[lane], lane, 0, floors[lane])
        count += _peaks.find_triggers(
            own, samples, stretch, arrival, directions, seeking, room, rows[count:], 0
        )
    return count
