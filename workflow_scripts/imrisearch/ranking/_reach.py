"""What share of the sources each kind of event finds, from the antenna patterns alone.

It sets how kinds share the false alarms. An error here costs volume, and makes no IFAR wrong.
"""

from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np
from scipy import special

from imrisearch.config._network import Kind
from imrisearch.seeds import generator
from imrisearch.waveforms.projection import _isotropic_responses

SOURCES = 20_000
# The SNR^2 at which a pair is found, at which its weaker side makes a trigger half of the time, and at which
# a single is found among the glitches.
PAIR_RHO2, PARTNER_RHO2, SINGLE_RHO2 = 70.0, 20.0, 100.0
# The mean that noise adds to the rho^2 of three modes.
_NOISE_DOF = 6
# No kind is thought to add less than this share of what it could find, nor a silence to be rarer: glitches
# hide partners too.
LEAST_SHARE = 0.02
_RHO2_NODES, _PARTNER_NODES = np.geomspace(30, 3e4, 25), np.linspace(0, 100, 101)


@cache
def _response(detector: str) -> np.ndarray:
    """Return the amplitudes at a site, (SOURCES,), of one set of isotropic sources at unit distance."""
    return np.abs(_isotropic_responses([detector], SOURCES, generator(0, "reach"))[0][0])


def added_volumes(kinds: Sequence[Kind], sensitivity: Mapping[str, float]) -> dict[Kind, float]:
    """Return the volume, in arbitrary units, that each kind finds and none before it does."""
    volumes, reached = {}, np.zeros(SOURCES)
    for kind in kinds:
        rho2 = np.array([sensitivity[each] * _response(each) for each in kind]) ** 2
        squared_distance = (
            np.minimum(rho2.sum(0) / PAIR_RHO2, rho2.min(0) / PARTNER_RHO2)
            if len(kind) > 1
            else rho2[0] / SINGLE_RHO2
        )
        own = squared_distance**1.5
        volumes[kind] = float(max(np.maximum(own - reached, 0).mean(), LEAST_SHARE * own.mean()))
        reached = np.maximum(reached, own)
    return volumes


def log_unseen(
    detector: str, others: Sequence[str], sensitivity: Mapping[str, float], rho2: np.ndarray
) -> np.ndarray:
    """Return ln of the chance that signals with this rho^2 in one detector trigger none of the others."""
    if not others or not len(rho2):
        return np.zeros(len(rho2))
    own = sensitivity[detector] * _response(detector)
    stays_below = special.chndtr(PARTNER_RHO2 + _NOISE_DOF, _NOISE_DOF, _PARTNER_NODES)
    unseen = np.ones((len(_RHO2_NODES), SOURCES))
    for other in others:
        expected = _RHO2_NODES[:, None] * (sensitivity[other] * _response(other) / own) ** 2
        unseen *= np.interp(expected, _PARTNER_NODES, stays_below)
    chance = np.average(unseen, axis=1, weights=own**3)
    return np.interp(np.log(np.maximum(rho2, 1)), np.log(_RHO2_NODES), np.log(chance + LEAST_SHARE))
