"""What the search needs beside the templates: fine templates, priors, mode ratios and time supports."""

from dataclasses import asdict, replace

import numpy as np
import scipy.fft
from scipy import special
from scipy.stats import qmc

from imrisearch.bank.clusters import Clusters
from imrisearch.bank.flow import RatioFlow, fit_flow
from imrisearch.bank.placement import Placement, greedy_cover
from imrisearch.bank.templates import ENERGY_LEVELS, Bank, flow_context
from imrisearch.errors import UserError

RATIO_SAMPLES = 24
# A sample's weight goes to its templates as their likelihood at about this network SNR^2 would share it.
SHARING_RHO2 = 75.0
# The search's margins and blocks hold templates up to this length.
MAX_TEMPLATE_S = 28.0
SUPPORT_FFT_S = 64


def _families(
    placement: Placement, chosen: np.ndarray, best: np.ndarray, reached: np.ndarray, fine: int
) -> np.ndarray:
    """Return each template followed by the candidates that most help the samples that it matches best."""
    family = np.repeat(chosen[:, None], 1 + fine, axis=1)
    for template in np.unique(best[best >= 0]) if fine else ():
        rows = best == template
        children = greedy_cover(
            placement.neighbours[rows], placement.matches[rows], placement.weights[rows], reached[rows], fine
        )[0]
        family[template, 1 : 1 + len(children)] = children
    return family


def _log_prior(template: np.ndarray, matches: np.ndarray, volume: np.ndarray, size: int) -> np.ndarray:
    likelihood = np.exp(SHARING_RHO2 / 2 * (matches.astype(float) ** 2 - 1)) * (template >= 0)
    shared = likelihood / np.maximum(likelihood.sum(1, keepdims=True), 1e-300) * volume[:, None]
    prior = np.bincount(template[template >= 0], shared[template >= 0], size)
    prior += np.quantile(volume, 0.1)  # one quiet sample's worth, so that no template is ruled out
    return np.log(prior / prior.sum())


def _ratio_samples(flow: RatioFlow, context: np.ndarray, higher_modes: int) -> np.ndarray:
    """Return the same quasi-random points of the flow for every template, (size, RATIO_SAMPLES, n_mode)."""
    ratios = np.ones((len(context), RATIO_SAMPLES, 1 + higher_modes), np.float32)
    if higher_modes:
        # Any leading part of a Halton sequence is even too, so a stage may take fewer.
        latent = special.ndtri(qmc.Halton(higher_modes, scramble=False).random(RATIO_SAMPLES + 1)[1:])
        drawn = flow.from_latent(
            np.repeat(context, RATIO_SAMPLES, axis=0), np.tile(latent, (len(context), 1))
        )
        ratios[..., 1:] = drawn.reshape(len(context), RATIO_SAMPLES, -1)
    return ratios


def _energy_times(bank: Bank) -> np.ndarray:
    """Return when each whitened mode has delivered ENERGY_LEVELS of its energy, in the reference noise."""
    frequencies = np.arange(SUPPORT_FFT_S * bank.rate) / SUPPORT_FFT_S
    basis = bank.basis(frequencies)
    # A smooth curve: the search applies the lines to the data, so their ringing is no part of a template.
    inverse_psd = np.convolve(np.pad(bank.node_weights / bank.nodes, 8, "edge"), np.hanning(17), "valid")
    whitening = np.sqrt(np.interp(frequencies, bank.nodes, inverse_psd)).astype(np.float32)
    lead = SUPPORT_FFT_S - 8
    times = np.arange(len(frequencies)) / bank.rate - lead
    result = np.empty((bank.size, len(bank.modes), len(ENERGY_LEVELS)), np.float32)
    for row in range(bank.size):
        series = scipy.fft.ifft(basis.spectra(bank.amplitude[[row]], bank.phase[[row]])[0] * whitening)
        energy = np.cumsum(np.roll(np.abs(series) ** 2, lead * bank.rate, axis=1), axis=1, dtype=float)
        result[row] = [np.interp(ENERGY_LEVELS * each[-1], each, times) for each in energy]
    return result


def finish_bank(
    placement: Placement, clusters: Clusters, index: int, modes: tuple[int, ...], size: int, fine: int
) -> Bank:
    """Take a bank's first `size` candidates as its templates, and complete it."""
    chosen = placement.order[:size]
    chosen = chosen[np.argsort(placement.phase[chosen, 0, 1])]
    number = np.full(len(placement.phase), -1)
    number[chosen] = np.arange(size)
    template = number[placement.neighbours]
    matches = np.where(template >= 0, placement.matches, 0)
    best = template[np.arange(len(template)), matches.argmax(1)]
    family = _families(placement, chosen, best, matches.max(1), fine)
    rows = np.concatenate([chosen, np.setdiff1d(family, chosen)])
    number[rows] = np.arange(len(rows))

    members = clusters.bank == index
    volume, norms = clusters.volume_weight[members], clusters.norms[members]
    context = flow_context(placement.amplitude[chosen], placement.phase[chosen]).astype(float)
    near = best >= 0
    flow = fit_flow(
        context[best[near]],
        norms[near, 1:] / norms[near, :1],
        volume[near],
        clusters.samples.run[members][near],
    )
    bank = Bank(
        index=index,
        modes=modes,
        weight=float(volume.sum()),
        **asdict(placement.space),
        amplitude=placement.amplitude[rows],
        phase=placement.phase[rows],
        parameters=placement.parameters[rows].astype(np.float32),
        merger_offset=placement.merger_offset[rows].astype(np.float32),
        family=number[family].astype(np.int32),
        from_grid=placement.from_grid[chosen],
        log_prior=_log_prior(template, matches, volume, size),
        ratios=_ratio_samples(flow, context, len(modes) - 1),
        energy_times=np.empty(0),
        flow=flow,
    )
    bank = replace(bank, energy_times=_energy_times(bank))
    if (longest := np.ptp(bank.support, axis=1).max()) > MAX_TEMPLATE_S:
        raise UserError(
            f"Bank {index} has a template of {longest:.0f} s, and the search holds {MAX_TEMPLATE_S:.0f} s. "
            "Raise bank.region.m2_min or m1_min."
        )
    return bank
