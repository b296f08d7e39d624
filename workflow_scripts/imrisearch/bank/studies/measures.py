"""Studies of a bank on fresh signals: effectualness, amplitude matches, the ratio flow and bank weights."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import special

from imrisearch.bank.clusters import nearest_bank
from imrisearch.bank.flow import RatioFlow
from imrisearch.bank.samples import Psd, frequency_nodes
from imrisearch.bank.studies.effectualness import BATCH, Matcher
from imrisearch.bank.studies.nearby_templates import nearby, signals_on_nodes, templates_on_nodes
from imrisearch.bank.studies.signals import Runs, Signals, thin
from imrisearch.bank.templates import Bank, band_taper, flow_context
from imrisearch.tables import concatenate, take
from imrisearch.tables._studies import AmplitudeMatches, BankTests, Effectualness, Matches

ALL_BANKS = -1
# The nearest-sample estimate of the mode ratios is a normal law in ln R, fitted to this many samples.
NEAREST_SAMPLES = 40
REGION_LEVEL = 0.9

Row = Mapping[str, object]


def _batches(count: int) -> list[slice]:
    return [slice(first, first + BATCH) for first in range(0, count, BATCH)]


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def quantile(values: np.ndarray, weights: np.ndarray, level: float) -> float:
    return float(np.quantile(values, level, weights=weights, method="inverted_cdf"))


def assign_banks(
    runs: Runs, signals: Signals, centroids: np.ndarray, psd: Psd
) -> tuple[np.ndarray, np.ndarray]:
    """Return each signal's bank, by the amplitude of its 22 mode, and its share of the detections."""
    banks, norms = [], []
    for rows in _batches(len(signals)):
        amplitude = signals_on_nodes(runs, signals.take(rows), [22], psd, edge_on=True).amplitude[:, 0]
        banks.append(nearest_bank(_unit(amplitude), centroids))
        norms.append(np.linalg.norm(amplitude.astype(float), axis=1))
    volume = signals.search_weight * np.concatenate(norms) ** 3
    return np.concatenate(banks), volume / volume.sum()


def match_table(
    runs: Runs, signals: Signals, assigned: np.ndarray, banks: Sequence[Bank], psd: Psd, per_bank: int
) -> Matches:
    """Match up to `per_bank` signals of each bank. Their weights restore the prior, and sum to 1."""
    matcher, parts = Matcher(banks, psd), list[Matches]()
    for index in np.unique(assigned):
        members = signals.take(assigned == index)
        rows, weights = thin(members.weight, per_bank)
        chosen = members.take(rows)
        matches = matcher.match_signals(runs, chosen, index)
        q = runs.q[chosen.run]
        parts.append(
            {
                "model": np.full(len(rows), runs.model),
                "bank": np.full(len(rows), index),
                "run": runs.number[chosen.run],
                "weight": weights / signals.weight.sum(),
                "m1": chosen.total_mass / (1 + q),
                "m2": chosen.total_mass * q / (1 + q),
                "s1z": runs.s1z[chosen.run],
                "s2z": runs.s2z[chosen.run],
                "inclination": chosen.inclination,
                "match": np.array([each.best for each in matches]),
                "own_bank_match": np.array([each.own_bank for each in matches]),
                "tied_loss": np.array([each.tied_loss for each in matches]),
                "refined_match": np.array([each.refined for each in matches]),
                "match_22_with_22": np.array([each.only_22 for each in matches]),
                "best_bank": np.array([each.bank for each in matches]),
                "best_template": np.array([each.template for each in matches]),
            }
        )
    return concatenate(parts)


def summarise_matches(table: Matches, modes: Sequence[int]) -> list[Effectualness[Any]]:
    """Return one model's figures for each bank and for all, with each set of modes."""
    rows: list[Effectualness[Any]] = []
    for index in [*np.unique(table["bank"]), ALL_BANKS]:
        part = table if index == ALL_BANKS else take(table, table["bank"] == index)
        weights = part["weight"]
        unknown = np.full(len(weights), np.nan)
        tests: list[tuple] = [
            ("all", n + 1, False, *(part[name][:, n] for name in ("match", "own_bank_match", "tied_loss")))
            for n in range(len(modes))
        ]
        tests.append(("all", len(modes), True, part["refined_match"], unknown, unknown))
        tests.append(("22", 1, False, part["match_22_with_22"], unknown, unknown))
        for signal_modes, n_mode, refined, match, own_bank, tied_loss in tests:
            rows.append(
                {
                    "model": part["model"][0],
                    "bank": index,
                    "signal_modes": signal_modes,
                    "template_modes": " ".join(map(str, modes[:n_mode])),
                    "refined": refined,
                    "signals": len(match),
                    "runs": len(np.unique(part["run"])),
                    "prior_share": weights.sum(),
                    "match_p01": quantile(match, weights, 0.01),
                    "match_p10": quantile(match, weights, 0.1),
                    "match_median": quantile(match, weights, 0.5),
                    "mean_match_cubed": np.average(match**3, weights=weights),
                    "share_above_097": np.average(match >= 0.97, weights=weights),
                    "own_bank_p10": quantile(own_bank, weights, 0.1),
                    "tied_loss_p90": quantile(tied_loss, weights, 0.9),
                }
            )
    return rows


def _nearest_sample_estimate(
    context: np.ndarray, log_ratios: np.ndarray, weights: np.ndarray, run: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return whether each sample is in the region of its nearest from other runs, and its ln density."""
    size = log_ratios.shape[1]
    inside, density = np.zeros(len(run), bool), np.full(len(run), np.nan)
    for row, point in enumerate(context):
        others = np.flatnonzero(run != run[row])
        near = others[np.argsort(np.sum((context[others] - point) ** 2, axis=1))[:NEAREST_SAMPLES]]
        if len(near) > size + 1:
            offset = log_ratios[row] - np.average(log_ratios[near], axis=0, weights=weights[near])
            covariance = np.cov(log_ratios[near].T, aweights=weights[near]) + 1e-10 * np.eye(size)
            distance2 = offset @ np.linalg.solve(covariance, offset)
            inside[row] = distance2 < special.chdtri(size, 1 - REGION_LEVEL)
            density[row] = -(distance2 + np.linalg.slogdet(2 * np.pi * covariance)[1]) / 2
    return inside, density


def flow_log_density(flow: RatioFlow, context: np.ndarray, log_ratios: np.ndarray) -> np.ndarray:
    """Return the flow's ln density in ln R, with its Jacobian by differences."""
    step = 1e-6
    latent = flow.to_latent(context, np.exp(log_ratios))
    moved = [flow.to_latent(context, np.exp(log_ratios + step * axis)) for axis in np.eye(latent.shape[1])]
    jacobian = np.linalg.slogdet(np.stack([(each - latent) / step for each in moved], axis=1))[1]
    return jacobian - np.sum(latent**2 + np.log(2 * np.pi), axis=1) / 2


def _held_out_amplitude_matches(profiles: np.ndarray, signals: Signals) -> np.ndarray:
    """Return the match of (n_signal, n_mode, n_node) profiles with the mean of the other half of the runs.

    This is the paper's test. The stored mean cannot serve, since it ends where the bank's band does.
    """
    matches = np.full(profiles.shape[:2], np.nan)
    half = np.unique(signals.run, return_inverse=True)[1] % 2 == 0
    for rows in (half, ~half) if not half.all() else ():
        mean = np.average(profiles[~rows], axis=0, weights=signals.weight[~rows])
        matches[rows] = np.sum(profiles[rows] * _unit(mean), axis=2)
    return matches


def describe_bank(
    runs: Runs, signals: Signals, volume: np.ndarray, bank: Bank, psd: Psd
) -> tuple[list[AmplitudeMatches[Any]], BankTests[Any]]:
    """Return the amplitude matches by mode of one bank's signals, and its row on weights and mode ratios.

    Each signal goes to the bank's template that matches it best at its own inclination. Ratios are weighted
    by `volume`, the share of the detections, as the flow is.
    """
    templates = templates_on_nodes([bank], psd)
    nodes, node_weights = frequency_nodes(psd)
    mean = _unit(bank.basis(nodes).amplitude[:, 0] * np.sqrt(node_weights))
    parts = []
    for rows in _batches(len(signals)):
        best = nearby(signals_on_nodes(runs, signals.take(rows), bank.modes, psd), templates, 1)[:, 0]
        amplitude = signals_on_nodes(runs, signals.take(rows), bank.modes, psd, edge_on=True).amplitude
        parts.append(
            {
                "template": best,
                "profile": _unit(amplitude),
                "norm": np.linalg.norm(amplitude.astype(float), axis=2),
                "mean": np.sum(_unit(amplitude) * mean, axis=2),
                "in_band": np.sum(
                    _unit(amplitude * band_taper(nodes, bank.f_low, bank.f_high)) * mean, axis=2
                ),
                "own": np.sum(_unit(amplitude) * templates.amplitude[best], axis=2),
            }
        )
    found = concatenate(parts)
    full_band = _held_out_amplitude_matches(found["profile"], signals)
    amplitudes: list[AmplitudeMatches[Any]] = [
        {
            "bank": bank.index,
            "mode": mode,
            "signals": len(signals),
            "full_band_p10": quantile(full_band[:, index], signals.weight, 0.1),
            "bank_mean_p10": quantile(found["mean"][:, index], signals.weight, 0.1),
            "in_band_p10": quantile(found["in_band"][:, index], signals.weight, 0.1),
            "template_p10": quantile(found["own"][:, index], signals.weight, 0.1),
        }
        for index, mode in enumerate(bank.modes)
    ]
    row: BankTests[Any] = {
        "bank": bank.index,
        "templates": bank.size,
        "weight": bank.weight,
        "fresh_weight": volume.sum(),
        "signals": len(signals),
        "effective_signals": volume.sum() ** 2 / np.sum(volume**2),
    }
    if len(bank.modes) == 1:
        row["flow_coverage"] = row["nearest_coverage"] = np.nan
        row["flow_ln_density"] = row["nearest_ln_density"] = np.nan
        return amplitudes, row
    context = flow_context(bank.amplitude[found["template"]], bank.phase[found["template"]]).astype(float)
    ratios = found["norm"][:, 1:] / found["norm"][:, :1]
    inside, density = _nearest_sample_estimate(
        context / bank.flow.context_scale, np.log(ratios), volume, signals.run
    )
    row["flow_coverage"] = np.average(bank.flow.in_region(context, ratios, REGION_LEVEL), weights=volume)
    row["nearest_coverage"] = np.average(inside, weights=volume)
    row["flow_ln_density"] = quantile(flow_log_density(bank.flow, context, np.log(ratios)), volume, 0.5)
    row["nearest_ln_density"] = quantile(density, volume, 0.5)
    return amplitudes, row
