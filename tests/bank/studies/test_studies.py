"""The weights and statistics of the bank studies, and their stages from runs to tables."""

import importlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

from imrisearch import tables
from imrisearch.bank.flow import fit_flow
from imrisearch.bank.store import SHIPPED_BANK
from imrisearch.bank.studies.measures import ALL_BANKS, flow_log_density
from imrisearch.bank.studies.models import best_match
from imrisearch.bank.studies.signals import draw_signals, generate_runs, thin
from imrisearch.config.bank import Region
from imrisearch.config.model import Config, select
from imrisearch.waveforms import models, priors
from imrisearch.workflow.job import Job


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(1, 120), st.floats(0, 3))
def test_thinning_keeps_the_total_weight_and_repeats_no_row(seed, count, spread):
    weights = np.exp(spread * np.random.default_rng(seed).normal(size=100))
    rows, new = thin(weights, count)
    assert len(set(rows)) == len(rows) == min(count, 100)
    assert new.sum() == pytest.approx(weights.sum())


def test_weights_restore_the_prior(monkeypatch):
    """Against rejection sampling. The waveforms do not matter, so they are flat."""
    flat = models.Modes(1.0, dict.fromkeys(models.MODEL_MODES["IMRPhenomTHM"], np.ones(2, complex)))
    monkeypatch.setattr(models, "frequency_modes", lambda *_: flat)
    region = Region()
    runs = generate_runs("IMRPhenomTHM", region, np.arange(500), 0)
    signals = draw_signals(runs, region, 0)
    q = runs.q[signals.run]
    found = (
        np.log(signals.total_mass),
        np.log(q),
        (runs.s1z[signals.run] + q * runs.s2z[signals.run]) / (1 + q),
    )
    mass, ln_q = np.random.default_rng(0).uniform([50, -np.log(100)], [430, -np.log(18)], (400_000, 2)).T
    m1 = mass / (1 + np.exp(ln_q))
    inside = (m1 > 54) & (m1 < 400) & (mass - m1 > 3)
    for weights, density in (
        (signals.weight, priors.build_mass_density(region, mass)),
        (signals.search_weight, mass**-2),
    ):
        expected = [*np.average([np.log(mass), ln_q], axis=1, weights=inside * density), 0]
        np.testing.assert_allclose(np.average(found, axis=1, weights=weights), expected, atol=0.015)


def test_best_match_of_orthogonal_parts():
    frequencies = np.arange(1000)
    parts = np.array([frequencies < 100, (frequencies >= 100) & (frequencies < 125)]).astype(complex)
    m = np.array([2, 3])
    signal = np.exp(1j * m * 0.9) @ parts * np.exp(0.1234j * frequencies)
    assert best_match(signal, parts, m) == pytest.approx(1, abs=1e-3)
    assert best_match(signal, parts[:1], m[:1]) == pytest.approx(0.8**0.5, abs=1e-3)


def test_flow_density_of_a_known_law():
    rng = np.random.default_rng(0)
    law = multivariate_normal([0, 0], [[0.01, 0.008], [0.008, 0.01]])
    context, residual = rng.normal(size=(4000, 2)), law.rvs(4000, rng)
    log_ratios = residual + 0.3 * context
    flow = fit_flow(context, np.exp(log_ratios), np.ones(4000), np.arange(4000))
    assert np.median(flow_log_density(flow, context, log_ratios) - law.logpdf(residual)) == pytest.approx(
        0, abs=0.1
    )


@pytest.mark.slow
def test_stages_from_runs_to_tables(tmp_path):
    config = Config.model_validate({"studies": {"signals_per_bank": 1}})
    chosen = select(config, ["bank.region", "bank.surrogate_file", "studies"])

    def stage(name, inputs, outputs, **args):
        job = Job({"bank": [SHIPPED_BANK], **inputs}, outputs, chosen, args)
        importlib.import_module(f"imrisearch.workflow.stages.study_{name}").run(job)

    def files(*names):
        return {name + end: tmp_path / (name + end) for name in names for end in ("", "_csv")}

    own, other = "IMRPhenomTHM", "IMRPhenomXHM"
    runs = {model: [tmp_path / f"{model}{shard}.npz" for shard in range(2)] for model in (own, other)}
    for model, paths in runs.items():
        for shard, path in enumerate(paths):
            stage(
                "runs",
                {},
                {"runs": path},
                model=model,
                waveforms=4,
                shards=2,
                shard=shard,
                surrogate_range=False,
            )
        stage("matches", {"runs": paths}, {"matches": tmp_path / model})
    stage("effectualness", {"matches": [tmp_path / model for model in runs]}, files("effectualness"))
    stage("bank", {"runs": runs[own]}, files("amplitude_matches", "banks"))
    stage("models", {"runs": runs[own], **runs}, files("mode_content", "model_matches"), models=list(runs))

    def read(name):
        assert len((tmp_path / f"{name}_csv").read_text().splitlines()) > 1
        return tables.read_table(tmp_path / name, name)

    summary = read("effectualness")
    overall = tables.take(summary, (summary["bank"] == ALL_BANKS) & (summary["model"] == own))
    np.testing.assert_allclose(overall["prior_share"], 1)
    assert np.all(np.diff(overall["mean_match_cubed"][:5]) >= 0)  # more modes, then refinement
    assert read("banks")["fresh_weight"].sum() == pytest.approx(1)
    amplitudes = read("amplitude_matches")
    assert np.all(amplitudes["bank_mean_p10"][amplitudes["mode"] == 22] > 0.95)
    volume = read("mode_content")["volume_retained"].reshape(-1, 4)
    assert np.all(np.diff(volume.mean(0)) > 0) and volume.max() <= 1
    between = read("model_matches")
    np.testing.assert_allclose(between["mean_match"][between["model"] == own], 1, atol=1e-4)
    assert 0.5 < between["mean_match"][between["model"] == other].mean() < 0.999
