"""Antenna patterns of two detectors, in a frame whose pole is the baseline between them.

There the polar angle theta fixes the delay, t_2 - t_1 = T cos(theta), and the azimuth beta runs round a ring
of equal delay. An isotropic sky is uniform in the delay and in beta.
"""

from collections.abc import Sequence

import lal
import numpy as np

from imrisearch.errors import UserError


def _sites(detectors: Sequence[str]) -> list[lal.Detector]:
    if unknown := [name for name in detectors if name not in lal.cached_detector_by_prefix]:
        raise UserError(f"detectors: {unknown[0]!r} is not known to LAL. Use names such as H1, L1 and V1.")
    sites = [lal.cached_detector_by_prefix[name] for name in detectors]
    # Closer than 100 km, a delay says nothing of the sky at these frequencies.
    if len(sites) != 2 or np.linalg.norm(sites[0].location - sites[1].location) < 1e5:
        raise UserError(f"detectors is {list(detectors)}. The coherent score needs two, at different sites.")
    return sites


def light_travel_time(detectors: Sequence[str]) -> float:
    """Return T, the greatest delay between two detectors, in seconds."""
    first, second = _sites(detectors)
    return float(np.linalg.norm(first.location - second.location) / lal.C_SI)


def baseline_frame(detectors: Sequence[str]) -> np.ndarray:
    """Return the frame's axes as rows, in Earth-fixed coordinates. The third points to the first detector."""
    first, second = _sites(detectors)
    pole = (first.location - second.location) / np.linalg.norm(first.location - second.location)
    across = np.cross(first.location, second.location)
    across /= np.linalg.norm(across)
    return np.array([across, np.cross(pole, across), pole])


def ring_coefficients(detectors: Sequence[str], azimuths: np.ndarray) -> np.ndarray:
    """Return the coefficients A of the antenna patterns at each azimuth, shape (n_azimuth, 2, 5).

    With c = cos(theta), s = sin(theta), and the polarisation axes along theta and beta:
    F_plus = A_0 + A_1 c^2 + A_2 s c, and F_cross = A_3 c + A_4 s.
    """
    frame = baseline_frame(detectors)
    tensors = np.array([frame @ site.response @ frame.T for site in _sites(detectors)])
    cos, sin, zero = np.cos(azimuths), np.sin(azimuths), np.zeros(len(azimuths))
    outward, along, pole = np.array([[cos, sin, zero], [-sin, cos, zero], [zero, zero, zero + 1]])

    def contract(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return np.einsum("ib,kij,jb->bk", left, tensors, right)

    terms = [
        contract(pole, pole) - contract(along, along),
        contract(outward, outward) - contract(pole, pole),
        -2 * contract(outward, pole),
        2 * contract(outward, along),
        -2 * contract(pole, along),
    ]
    return np.stack(terms, axis=-1)
