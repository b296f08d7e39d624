"""Simulated score series for the coherent score, with antenna patterns and delays from LAL."""

from collections.abc import Sequence

import lal
import numpy as np

KINDS = ("noise", "glitch", "signal")
# Step in s, samples, and the 22 mode's central frequency and width in ln f.
LIGHT = (1 / 1024, 49, 75.0, 0.42)
HEAVY = (1 / 512, 51, 32.0, 0.25)
FREQUENCIES = np.arange(20.0, 481.0, 2.0)


def _templates(rng, m, centre_hz, width, step_s):
    """Unit-norm whitened modes. Those of heavy systems chirp little, and so overlap by up to about 0.8."""
    ln_f = np.log(FREQUENCIES / (centre_hz * (m[:, None] / 2) ** 0.8))
    chirp = rng.uniform(-1, 1) * (1 if centre_hz < 50 else 25)
    phase = chirp * m[:, None] * ln_f**2 + rng.uniform(0, 2 * np.pi, (len(m), 1))
    modes = (
        np.exp(-(ln_f**2) / (4 * width**2) + 1j * phase) * (0.47 / step_s > FREQUENCIES) / FREQUENCIES**0.5
    )
    return modes / np.linalg.norm(modes, axis=1, keepdims=True)


def _response(rng, detectors):
    """K of each detector, the delay and sin(inclination), for a source drawn in proportion to its volume."""
    sites = [lal.cached_detector_by_prefix[name] for name in detectors]
    while True:
        longitude, psi = rng.uniform(0, 2 * np.pi, 2)
        sin_latitude, cosine = rng.uniform(-1, 1, 2)
        latitude = np.arcsin(sin_latitude)
        patterns = np.array(
            [lal.ComputeDetAMResponse(s.response, longitude, latitude, psi, 0) for s in sites]
        )
        response = patterns @ [(1 + cosine**2) / 2, -1j * cosine]
        if rng.random() < (np.sum(np.abs(response) ** 2) / 2) ** 1.5:
            towards = [*(np.cos(latitude) * np.array([np.cos(longitude), np.sin(longitude)])), sin_latitude]
            delay = (sites[0].location - sites[1].location) @ towards / lal.C_SI
            return response, delay, np.sqrt(1 - cosine**2)


def make_pair(
    rng, kind, modes, band, snr=None, delay_s=None, detectors=("H1", "L1"), n_ratio=16, sensitivity_ratio=None
):
    """Return z, start_s, overlap, sensitivity and ratios of one pair, in Gaussian noise.

    noise: two unrelated peaks whose rho^2 sum to 60-80. glitch: one of 50-200 with one of 22.
    signal: a physical source of SNR 7-12, or `snr`.
    sensitivity_ratio: of the second detector to the first. By default it is random.
    """
    step_s, n_time, centre_hz, width = band
    m = np.array(modes) % 10
    centre_hz *= rng.uniform(0.85, 1.2)
    templates = _templates(rng, m, centre_hz, width, step_s)
    tilt = (FREQUENCIES / centre_hz) ** rng.uniform(-0.2, 0.2, (2, 1, 1))
    norms = np.linalg.norm(templates * tilt, axis=2)
    templates = templates * tilt / norms[:, :, None]
    overlap = templates @ np.conj(templates).transpose(0, 2, 1)
    sensitivity = norms * np.exp(rng.normal(0, 0.3, (2, 1)))
    if sensitivity_ratio:
        sensitivity = norms * [[1], [sensitivity_ratio]]
    strength = rng.uniform(0.45, 1.1) * np.exp(rng.normal(0, 0.12, (n_ratio, 1)))
    ratios = (
        strength ** (m - 2) * 0.8 ** np.maximum(m - 3, 0) * np.exp(rng.normal(0, 0.04, (n_ratio, len(m))))
    )
    ratios /= ratios[:, :1]

    response, delay, sine = _response(rng, detectors)
    if kind != "signal":
        delay = rng.uniform(-0.013, 0.013)
    times = np.array([0, delay if delay_s is None else delay_s])
    shifted = templates * np.exp(-2j * np.pi * FREQUENCIES * times[:, None, None])
    data = rng.normal(size=(2, len(FREQUENCIES), 2)) @ [1, 1j]
    if kind == "signal":
        shape = ratios[0] * sine ** (m - 2) * np.exp(1j * m * rng.uniform(0, 2 * np.pi))
        signal = np.einsum("km,kmf->kf", response[:, None] * sensitivity * shape, shifted)
        data += signal * (snr or rng.uniform(7, 12)) / np.linalg.norm(signal)
    else:
        total = rng.uniform(60, 80)
        first = rng.uniform(22, total - 22)
        levels = [first, total - first] if kind == "noise" else [snr**2 if snr else rng.uniform(50, 200), 22]
        for k, rho2 in enumerate(rng.permutation(levels)):
            # A mix of modes like those that pass the single-detector cut: physical, plus noise.
            shape = ratios[0] * rng.uniform(0.3, 1) ** (m - 2) * np.exp(1j * m * rng.uniform(0, 2 * np.pi))
            peak = shape @ shifted[k] * np.exp(2j * np.pi * rng.random())
            basis = np.linalg.qr(shifted[k].T)[0]
            inside = basis @ (np.conj(basis.T) @ data[k])
            peak = peak * np.sqrt(rho2) / np.linalg.norm(peak) + inside
            data[k] += peak * np.sqrt(rho2) / np.linalg.norm(peak) - inside
    start_s = times - (n_time // 2 + rng.uniform(-0.5, 0.5, 2)) * step_s
    axis = start_s[:, None] + step_s * np.arange(n_time)
    z = data[:, None] * np.conj(templates) @ np.exp(2j * np.pi * FREQUENCIES[:, None] * axis[:, None])
    return z.astype(np.complex64), start_s, overlap, sensitivity, ratios


def make_pairs(seed: int, kinds: Sequence[str], modes: Sequence[int], band=LIGHT, **options) -> dict:
    """Return the arguments of `two_ln_z` for one pair of each entry of `kinds`."""
    rng = np.random.default_rng(seed)
    columns = zip(*(make_pair(rng, kind, modes, band, **options) for kind in kinds), strict=True)
    names = ("z", "start_s", "overlap", "sensitivity", "ratios")
    arrays = {name: np.array(column) for name, column in zip(names, columns, strict=True)}
    return arrays | {"step_s": band[0], "seeds": rng.integers(2**63, size=len(kinds)).astype(np.uint64)}


def repeat(scorer, pairs: dict, count: int) -> np.ndarray:
    """Return 2 ln Z for `count` other seeds, shape (count, n_pair)."""
    return np.array(
        [scorer.two_ln_z(**pairs | {"seeds": pairs["seeds"] + np.uint64(n)}) for n in range(count)]
    )
