"""Noise-free SEOBNRv5PHM signals with isotropic spins, each with the template that the search gives it."""

from dataclasses import replace

import numpy as np
import scipy.fft

from imrisearch.conditioning.drift import Drift
from imrisearch.config.bank import Region
from imrisearch.filtering.matched import Window, filter_bank
from imrisearch.filtering.thresholds import Thresholds
from imrisearch.strain.series import SAMPLE_RATE
from imrisearch.waveforms import _harmonics, priors
from imrisearch.waveforms.binary import SOLAR_MASS_S
from imrisearch.waveforms.precessing import Polarisations
from imrisearch.waveforms.projection import LONGEST_INSPIRAL_S, project
from testbed import injecting, searching
from testbed.searching import START

SECONDS, MERGER_S = 20, 17.5
# Near the threshold of detection, where the templates' prior has its say.
RHO2 = 70.0
# One run serves masses up to this many times its own.
MASS_REACH = 1.5
TRIED_VIEWS = 3


def _chance(source):
    """Return the chance of running the model for a source. It roughly follows its share of the detections."""
    return min(1, 100 / source.m1) * (18 * source.m2 / source.m1) * np.exp(1.5 * (source.spin1[2] - 1))


def _views(random, whitener, count):
    """Yield the whitened strain of one run from several directions and at several masses, and its weight."""
    region = Region()
    while True:
        source = injecting.random_source(random, START + MERGER_S, precessing=True)
        mass = source.m1 + source.m2
        if random.random() < (chance := _chance(source)):
            break
    try:
        model = _harmonics.run_seobnr(source)
    except Exception:  # pyseobnr's solvers fail for a few extreme spins
        return
    harmonics = _harmonics.split_into_harmonics(model, LONGEST_INSPIRAL_S / (mass * SOLAR_MASS_S))
    gain = whitener.gain(SECONDS)
    for _ in range(count):
        heaviest = min(MASS_REACH * mass, priors.total_mass_range(region, source.m2 / source.m1)[1])
        rate = max(
            SAMPLE_RATE, round(1 / (_harmonics.STEP_M * random.uniform(mass, heaviest) * SOLAR_MASS_S))
        )
        mass_s, tried = 1 / (_harmonics.STEP_M * rate), []
        for _ in range(TRIED_VIEWS):
            angles = np.arccos(random.uniform(-1, 1)), *random.uniform(0, 2 * np.pi, 2)
            waves = Polarisations(harmonics.times[0] * mass_s, rate, *harmonics.polarisations(*angles))
            signal = project(waves, replace(source, polarisation=random.uniform(0, np.pi)), "L1")
            values = np.pad(signal.values, ((signal.start_gps - START) * SAMPLE_RATE, 0))
            tried.append(scipy.fft.irfft(scipy.fft.rfft(values, SECONDS * SAMPLE_RATE) * gain))
        volumes = (mass_s * np.linalg.norm(tried, axis=1)) ** 3
        whitened = tried[random.choice(TRIED_VIEWS, p=volumes / volumes.sum())]
        mass_weight = priors.search_mass_density(mass) / priors.build_mass_density(region, mass) / chance
        yield whitened * RHO2**0.5 / np.linalg.norm(whitened), volumes.mean() * mass_weight


def pieces_of(whitened, whitener):
    blank = searching.noise_free_piece(np.zeros(SECONDS * SAMPLE_RATE), whitener)
    return [replace(blank, whitened=each) for each in whitened]


def matched_signals(banks, whitener, runs, views, seed):
    """Return a table of signals: `whitened`, their share of detections, and their best trigger."""
    random = np.random.default_rng(seed)
    rows = [(*each, run) for run in range(runs) for each in _views(random, whitener, views)]
    whitened, weight, run = (np.array(column) for column in zip(*rows, strict=True))
    whitened = whitened.astype(np.float32)
    first = START + int(MERGER_S)
    windows = [Window(each, Drift.none(each), first, first + 1) for each in pieces_of(whitened, whitener)]
    best = np.full((len(windows), 4), -np.inf)
    for bank in banks:
        for number, found in enumerate(filter_bank(bank, windows, Thresholds(RHO2 / 2, RHO2 / 2 - 5))):
            score = found["rho2_single"] + 2 * (bank.log_prior[found["template"]] + np.log(bank.weight))
            if len(score) and score.max() > best[number, 0]:
                row = score.argmax()
                best[number] = score[row], bank.index, found["template"][row], found["time"][row]
    kept = np.isfinite(best[:, 0])
    bank, template, time = best[kept, 1:].T
    table = {"whitened": whitened[kept], "weight": weight[kept], "run": run[kept]}
    return table | {"bank": bank.astype(int), "template": template.astype(int), "time": time}
