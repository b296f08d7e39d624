"""Signals of a chosen SNR through the short-window search, for tests and benchmarks."""

import numpy as np
from scipy.stats import uniform_direction

from imrisearch.bank.templates import STRAIN_UNIT
from imrisearch.coincidence.coherent import make_scorer
from imrisearch.coincidence.pairs import best_of_groups
from imrisearch.coincidence.sky import light_travel_time
from imrisearch.config.bank import Region
from imrisearch.filtering.thresholds import FULL_SPAN_S
from imrisearch.ranking import events as ev
from imrisearch.sensitivity import recovery
from imrisearch.tables import take
from imrisearch.waveforms import priors
from imrisearch.waveforms.precessing import Source, polarisations
from imrisearch.waveforms.projection import antenna_power, optimal_snr, project, sidereal_time
from testbed.searching import shipped


def random_source(random, gps, precessing):
    """Draw masses from the prior that tests the bank, and angles as for detected sources."""
    region = Region()
    while True:
        q, total = np.exp(random.uniform(*np.log(priors.q_range(region)))), random.uniform(55, 423)
        low, high = priors.total_mass_range(region, q)
        if low < total < high and random.random() < priors.build_mass_density(
            region, total
        ) / priors.build_mass_density(region, 55):
            break
    if precessing:
        spins = uniform_direction(3).rvs(2, random_state=random) * random.uniform(0, region.spin_max, (2, 1))
    else:
        aligned = priors.component_spins(
            region, q, random.uniform(-1, 1) * region.chi_eff_max, random.random()
        )
        spins = [(0.0, 0.0, each) for each in aligned]
    while True:
        ra, dec = random.uniform(0, 2 * np.pi), np.arcsin(random.uniform(-1, 1))
        if (
            random.random()
            < antenna_power("L1", np.array([ra - sidereal_time(gps)]), np.array([dec]))[0] ** 1.5
        ):
            break
    inclination = np.arccos(priors.detected_inclinations(random.random()) * random.choice([-1, 1]))
    phase, polarisation = random.uniform(0, 2 * np.pi, 2)
    return Source(
        total / (1 + q),
        total * q / (1 + q),
        *map(tuple, spins),
        100.0,
        inclination,
        phase,
        ra,
        dec,
        polarisation,
        gps,
    )


def snr_in(piece, signal):
    psd = piece.whitener.psd * STRAIN_UNIT**2
    return optimal_snr(signal.values, np.linspace(0, 512, len(psd)), psd)


def unit_signals(model, source, pieces):
    """Return a source's signal in each piece's detector, at network SNR 1."""
    waves = polarisations(model, source)
    projected = [project(waves, source, piece.detector) for piece in pieces]
    snr = np.linalg.norm(list(map(snr_in, pieces, projected)))
    return [recovery.Signal(each.merger_gps, each.start_gps, each.values / snr) for each in projected]


def scaled(signals, snr):
    return [recovery.Signal(each.merger, each.start, each.values * snr) for each in signals]


def search_windows(reads, pieces, signals, config, banks=None):
    """Return the `recovered` rows of signals, each a list by detector."""
    hole_banks = banks or shipped()
    sides = [
        recovery.DetectorWindows(
            read, piece, [each[k] for each in signals], hole_banks, config.conditioning.keep_loud_signals
        )
        for k, (read, piece) in enumerate(zip(reads, pieces, strict=True))
    ]
    scorer = make_scorer("numba", config.detectors, config.modes, config.scoring.effective_samples)
    used = [bank.with_modes(config.modes) for bank in hole_banks]
    return recovery.recover(
        sides, np.arange(len(signals)), used, config, scorer, light_travel_time(config.detectors), FULL_SPAN_S
    )


def hard_outcomes(recovered, config):
    """Return by injection its best event, and "kept", "hole", "below_threshold" or the cut that it fails."""
    paired = take(recovered, recovered["paired"])
    events = ev.one_per_event({**paired, "slide": paired["injection"]}, shipped(config.modes), config.ranking)
    events = take(events, best_of_groups(events["injection"], events["gaussian_score"])[0])
    reason = ev.veto_reasons(ev.event_vetoes(events, config.ranking, cuts=True), config.detectors)[0]
    outcomes = np.full(recovered["injection"].max() + 1, "below_threshold", object)
    outcomes[recovered["injection"][recovered["at_hole"]]] = "hole"
    outcomes[events["injection"]] = np.where(reason == "", "kept", reason)
    return events, outcomes
