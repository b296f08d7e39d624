"""Small in-process searches, and plain NumPy versions of the filter to check them against."""

from dataclasses import replace
from functools import cache

import numpy as np
import scipy.fft
import scipy.special

from imrisearch.bank.store import load_banks
from imrisearch.bank.templates import STRAIN_UNIT
from imrisearch.conditioning import pipeline
from imrisearch.conditioning.whitening import make_whitener
from imrisearch.config.data import SIMULATION_START, SimulationConfig
from imrisearch.config.search import ConditioningConfig
from imrisearch.filtering.modes import _SIN_INCLINATION, MIXTURES
from imrisearch.simulation.strain import simulate_strain
from imrisearch.strain.series import SAMPLE_RATE, Strain
from imrisearch.waveforms.noise_curves import load_psd

START = SIMULATION_START
GAUSSIAN = SimulationConfig(gaussian=True, signals=())


@cache
def shipped(modes=None):
    return load_banks(modes=modes)


def reader(strain):
    """Read any span of an in-memory Strain, with no data beyond its ends."""

    def read(start, end):
        pad = max(0, strain.start - start), max(0, end - strain.end)
        rows = slice(start - strain.start + pad[0], end - strain.start + pad[0])
        values = np.pad(strain.values.reshape(-1, SAMPLE_RATE), (pad, (0, 0)))[rows].ravel()
        status = np.pad(strain.status, pad, constant_values=1)[rows]
        return Strain(strain.detector, start, values, status, np.pad(strain.flags, pad)[rows])

    return read


@cache
def noise(seconds, detector="L1", seed=0, config=GAUSSIAN):
    return simulate_strain(config, detector, START, START + seconds, seed)


def condition(strain, explain=None, **settings):
    """Condition a stretch that lies in one cell."""
    [plan] = pipeline.plan_pieces(strain.status, strain.start, (strain.start, strain.end), 4096)
    return pipeline.condition(reader(strain), plan, shipped(), ConditioningConfig(**settings), explain)


@cache
def gaussian_piece(seconds, detector="L1", seed=0):
    return condition(noise(seconds, detector, seed))


@cache
def exact_whitener(curve="O3-L1"):
    frequencies = np.linspace(0, SAMPLE_RATE / 2, 4 * SAMPLE_RATE + 1)
    return make_whitener(load_psd(curve)(np.maximum(frequencies, 15)) / STRAIN_UNIT**2)


def noise_free_piece(values, whitener=None):
    """Whiten strain that starts at START with a known filter, and cut no holes."""
    good = np.zeros(len(values) // SAMPLE_RATE, np.uint8)
    span = np.array([START, START + len(good)], float)
    strain = Strain("L1", START, values, good, good)
    return pipeline.HoleSearch(strain, span, span, whitener or exact_whitener(), np.full(25, np.inf)).piece


def template_strain(bank, row, coefficients, time, seconds, whitener, snr):
    """Return strain from START on: a template's modes times the coefficients, at a linear-free GPS time."""
    frequencies = np.fft.rfftfreq(seconds * SAMPLE_RATE, 1 / SAMPLE_RATE)
    spectrum = (
        coefficients
        @ bank.spectra([row], frequencies)[0]
        * np.exp(-2j * np.pi * frequencies * (time - START))
    )
    spectrum *= snr / np.sqrt(np.abs(spectrum) ** 2 @ whitener.weights(seconds))
    return np.fft.irfft(spectrum) * SAMPLE_RATE * STRAIN_UNIT


def physical_mixture(bank, row, phase, mixture=5):
    sine = _SIN_INCLINATION[mixture]
    return bank.ratios[row, mixture] * sine ** (bank.azimuthal - 2) * np.exp(1j * bank.azimuthal * phase)


def with_values(strain, added):
    return replace(strain, values=strain.values + added)


class PlainFilter:
    """Filters a whole piece in one transform at the full rate, with no screen and no interpolation."""

    def __init__(self, bank, piece, drift, rate=2048):
        self.bank, self.rate = bank, rate
        self.seconds = seconds = 2 ** int(np.ceil(np.log2(len(piece.flags) + 16)))
        frequencies = np.arange(int(bank.f_high * seconds) + 1) / seconds
        self.basis, self.weights = (
            bank.basis(frequencies),
            piece.whitener.weights(seconds)[: len(frequencies)],
        )
        self.data = np.fft.rfft(piece.twice_whitened, seconds * SAMPLE_RATE)[: len(frequencies)] * 2 / seconds
        self.times = piece.start + np.arange(len(piece.flags) * rate) / rate
        self.gain = drift.gain(self.times).astype(np.float32)

    def scores(self, row):
        """Return the orthonormal scores at `times`, and the Cholesky factor of the modes' overlaps."""
        templates = self.basis.spectra(self.bank.amplitude[[row]], self.bank.phase[[row]])[0].astype(complex)
        lower = np.linalg.cholesky(templates * self.weights @ templates.conj().T)
        product = (self.data * (np.linalg.inv(lower) @ templates).conj()).astype(np.complex64)
        scores = scipy.fft.ifft(product, self.seconds * self.rate, norm="forward")
        return scores[:, : len(self.times)] * self.gain, lower

    def triggers(self, thresholds, span):
        """Return (template, time, rho2, marginalised score) at the peak of each run above threshold."""
        rows = []
        for row in range(self.bank.size):
            zeta, lower = self.scores(row)
            rho2 = (zeta.real**2 + zeta.imag**2).sum(0)
            loud = np.flatnonzero(rho2 > thresholds.rho2)
            loud = loud[(self.times[loud] > span[0]) & (self.times[loud] < span[1])]
            scores = plain_marginal_score(zeta[:, loud], self.bank, row, lower)
            for run in (
                np.split(np.arange(len(loud)), 1 + np.flatnonzero(np.diff(loud) > 1)) if len(loud) else ()
            ):
                best = run[scores[run].argmax()]
                rows.append((row, self.times[loud[best]], rho2[loud[best]], scores[best]))
        rows = np.reshape(rows, (-1, 4))
        return rows[rows[:, 3] > thresholds.single]


def plain_marginal_score(zeta, bank, row, lower):
    """Maximise each mixture's likelihood over 120 orbital phases, and average over the mixtures."""
    phases = np.linspace(0, 2 * np.pi, 120, endpoint=False)[:, None]
    vectors = np.array([physical_mixture(bank, row, phases, mixture) for mixture in range(MIXTURES)]) @ lower
    vectors /= np.linalg.norm(vectors, axis=-1, keepdims=True)
    fits = (np.abs(vectors.conj().astype(np.complex64) @ zeta) ** 2).max(1)
    return scipy.special.logsumexp(fits, axis=0) - np.log(MIXTURES)


def few_templates(bank, count):
    """Return a bank of evenly spread templates, without their fine ones."""
    rows = np.linspace(0, bank.size - 1, count).astype(int)
    names = [
        "amplitude",
        "phase",
        "parameters",
        "merger_offset",
        "from_grid",
        "log_prior",
        "ratios",
        "energy_times",
    ]
    return replace(
        bank, family=np.arange(count)[:, None], **{name: getattr(bank, name)[rows] for name in names}
    )


def counterparts(plain, found):
    """Return for each of `PlainFilter.triggers` the rho2 and score of the trigger within 20 ms, or NaN."""
    result = np.full((len(plain), 2), np.nan)
    for k, (template, time, _, _) in enumerate(plain):
        near = np.flatnonzero((found["template"] == template) & (np.abs(found["time"] - time) < 0.02))
        if len(near):
            best = near[np.abs(found["time"][near] - time).argmin()]
            result[k] = found["rho2"][best], found["rho2_single"][best]
    return result
