"""From the sampler's weighted draws to a table of sources, in PESummary's names and LAL's conventions."""

from collections.abc import Sequence

import numpy as np

from imrisearch.follow_up import _kernels, _prior
from imrisearch.follow_up._directions import Sky
from imrisearch.follow_up._sampling import KEPT, Draws
from imrisearch.follow_up._weights import normalised, resample
from imrisearch.waveforms.projection import sidereal_time

# Many more than the effective number of binaries, since each has several places on the sky.
ROWS = 20_000


def equal_samples(
    parts: Sequence[Draws], ln_weights: np.ndarray, sky: Sky, gps: float, random: np.random.Generator
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Return `Measurement.samples`, and each one's merger at the first detector in seconds from `gps`."""
    draws = Draws.joined(list(parts))
    rows = random.permutation(resample(np.repeat(normalised(ln_weights), KEPT), ROWS, random))
    points, sources = draws.points[rows // KEPT], draws.sources[rows // KEPT, rows % KEPT]
    m1, m2, s1z, s2z = _prior.binaries(points).T
    time, u, v = sources[:, [_kernels.TIME, _kernels.U, _kernels.V]].T
    towards, distance = sky.towards(sources[:, -3:]), 1 / np.hypot(u, v)
    redshift, inclination = _prior.redshift(distance), np.arccos(2 * sources[:, -1] - 1)
    samples = {
        "mass_1": m1,
        "mass_2": m2,
        "chirp_mass": np.exp(points[:, 0]),
        "total_mass": m1 + m2,
        "mass_1_source": m1 / (1 + redshift),
        "mass_2_source": m2 / (1 + redshift),
        "mass_ratio": m2 / m1,
        "spin_1z": s1z,
        "spin_2z": s2z,
        "chi_eff": points[:, 2],
        "luminosity_distance": distance,
        "redshift": redshift,
        "iota": inclination,
        "theta_jn": inclination,
        "phase": (np.pi / 2 - sources[:, _kernels.PHASE]) % (2 * np.pi),
        "psi": np.arctan2(v, u) / 2 % np.pi,
        "ra": (np.arctan2(towards[:, 1], towards[:, 0]) + sidereal_time(gps)) % (2 * np.pi),
        "dec": np.arcsin(towards[:, 2]),
        "geocent_time": gps + time + towards @ sky.places_s[0],
        "log_likelihood": sources[:, _kernels.LN_LIKELIHOOD],
    }
    return samples, time
