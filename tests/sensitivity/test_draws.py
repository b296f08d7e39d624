import numpy as np
import pytest
from astropy.cosmology import Planck18
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.stats import kstest, ncx2

from imrisearch.config.bank import Region
from imrisearch.config.sensitivity import InjectionConfig, RatesConfig
from imrisearch.errors import UserError
from imrisearch.sensitivity import signals
from imrisearch.sensitivity.cosmology import planck18
from imrisearch.sensitivity.draws import source_at
from imrisearch.sensitivity.plan import check_campaign, injections_per_second, set_span
from imrisearch.sensitivity.populations import log_normal
from imrisearch.sensitivity.prior import build_prior, keep_probability, spins_at_quantiles
from imrisearch.sensitivity.store import DRAWN, drawn_schema, read_signal, signal_writer
from imrisearch.strain.chunks import Chunk
from imrisearch.tables import concatenate, read_table, row_count, take, write_table
from imrisearch.waveforms.precessing import WaveformError, polarisations
from imrisearch.waveforms.projection import optimal_snr, project
from support.campaigns import REGION, START, campaign, o3_psds

FREQUENCIES = np.arange(0, 512, 0.25)


def astropy_volume(z):
    def element(z):
        return 4 * np.pi * Planck18.differential_comoving_volume(z).to_value("Gpc3 / sr") / (1 + z)

    return quad(element, 0, z)[0]


@pytest.mark.parametrize("z", [0.02, 0.3, 1.5])
def test_cosmology_agrees_with_astropy(z):
    table = planck18()
    assert table.distance_at(z) == pytest.approx(Planck18.luminosity_distance(z).value, rel=1e-5)
    assert np.interp(z, table.z, table.volume_gpc3) == pytest.approx(astropy_volume(z), rel=1e-4)


def test_spins_are_isotropic_and_uniform_in_length():
    rng = np.random.default_rng(0)
    x, y, z = spins_at_quantiles(rng, rng.random(20_000))
    length = np.sqrt(x**2 + y**2 + z**2)
    for uniform in (length, (1 + z / length) / 2, (1 + x / length) / 2):
        assert kstest(uniform, "uniform").pvalue > 0.01


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.floats(54, 400), st.floats(0, 1), st.floats(0.05, 1))
def test_a_population_integrates_to_one_over_the_region(m1, place, width):
    population = log_normal(REGION, m1, 18 * (min(100, m1 / 3) / 18) ** place, width)
    log_m1 = np.log(54) + (np.arange(600) + 0.5) / 600 * np.log(400 / 54)
    span = np.log(np.minimum(100, np.exp(log_m1) / 3) / 18)[:, None]
    first = np.exp(log_m1)[:, None] * np.ones(300)
    second = first / 18 * np.exp(-span * (np.arange(300) + 0.5) / 300)
    density = population({"m1_source": first, "m2_source": second})
    assert np.mean(density * first * second * span) * np.log(400 / 54) == pytest.approx(1, rel=3e-3)


@pytest.mark.parametrize(
    ("name", "point"), [("mixture", (60, 18)), ("mixture", (300, 90)), ("paper", (300, 90))]
)
def test_the_prior_has_the_density_that_it_states(name, point):
    """The weights of the prograde draws within a redshift add up to half the volume within it."""
    prior = build_prior(InjectionConfig(prior=name), REGION, campaign().estimator)
    count, z = 300_000, 0.12
    table = prior.sample(np.random.default_rng(1), count)
    weight = (
        log_normal(REGION, *point)(table) / table["density"] / count * (table["z"] < z) * (table["s1z"] > 0)
    )
    error = np.sqrt(weight @ weight)
    assert error < 0.08 * weight.sum()
    assert weight.sum() == pytest.approx(astropy_volume(z) / 2, abs=3 * error)


def test_the_papers_prior_and_cut():
    paper = InjectionConfig(prior="paper")
    table = build_prior(paper, REGION, campaign().estimator).sample(np.random.default_rng(2), 2000)
    total, q, z = table["m1"] + table["m2"], table["m2"] / table["m1"], table["z"]
    slope = (Planck18.luminosity_distance(z * 1.0001) - Planck18.luminosity_distance(z)).value / (1e-4 * z)
    expected = q**-4 / total * (1 + q) ** 2 / total * (1 + z) ** 2 * table["distance_mpc"] ** 2 * slope
    ratio = table["density"] * Planck18.differential_comoving_volume(z).value / (1 + z) / expected
    np.testing.assert_allclose(ratio, ratio.mean(), rtol=1e-3)
    snr = np.array([4.0, 7.0, 9.0, 200.0])
    np.testing.assert_allclose(keep_probability(paper, snr), ncx2.sf(60, 4, snr**2), rtol=1e-6)


@settings(derandomize=True, deadline=None, max_examples=2)
@given(st.integers(2, 9), st.integers(0, 5000))
def test_no_cut_into_jobs_changes_the_draws(sets, offset):
    chunk = Chunk("A", START + offset, START + offset + 1000)
    whole = campaign().draw(3, 0.06, chunk.start, chunk.end)
    joined = concatenate(campaign().draw(3, 0.06, *set_span(chunk, index, sets)) for index in range(sets))
    assert 30 < len(set(whole["injection"])) == row_count(whole) < 100
    for name, values in whole.items():
        np.testing.assert_array_equal(joined[name], values)
    assert not set(whole["gps"]) & set(campaign().draw(4, 0.06, chunk.start, chunk.end)["gps"])


def test_the_estimate_is_close_to_the_full_snr_of_its_model():
    table = campaign().draw(0, 0.01, START, START + 1000)
    ratios = []
    for row in range(row_count(table)):
        source = source_at(table, row)
        waves = polarisations("IMRPhenomXPHM", source)
        snrs = [
            optimal_snr(project(waves, source, detector).values, FREQUENCIES, psd(FREQUENCIES))
            for detector, psd in o3_psds().items()
        ]
        ratios.append(campaign().estimator.network_snr(source) / np.linalg.norm(snrs))
    assert np.median(ratios) == pytest.approx(1, abs=0.05)


def make(drawn, path, searched, noise_factor=1.0):
    psds = o3_psds()

    def psd_at(detector, gps):
        return FREQUENCIES, noise_factor * psds[detector](FREQUENCIES)

    with signal_writer(path) as write:
        table = signals.make_signals(drawn, "IMRPhenomXPHM", searched, psds, psd_at, write)
    return table | {"run": np.full(row_count(table), "A", object)}


def test_every_draw_gets_a_row_and_only_live_ones_a_signal(tmp_path, monkeypatch, caplog):
    drawn = take(campaign().draw(0, 0.02, START, START + 1000), slice(6))
    gps = drawn["gps"]

    def fails_once(model, source):
        assert gps[1] <= source.gps <= gps[4]
        if source.gps == gps[2]:
            raise WaveformError("no orbit")
        return polarisations(model, source)

    monkeypatch.setattr(signals, "polarisations", fails_once)
    searched = {"H1": np.array([[gps[1], START + 1000]]), "L1": np.array([[START, gps[5]]])}
    table = make(drawn, tmp_path / "signals.h5", searched, noise_factor=4.0)
    write_table(tmp_path / "drawn.parquet", table, drawn_schema(["H1", "L1"]), DRAWN)
    table = read_table(tmp_path / "drawn.parquet", DRAWN)
    assert list(table["status"]) == ["not_live", "ok", "waveform_failed", "ok", "ok", "not_live"]
    assert "no orbit" in caplog.text
    assert np.all(np.abs(table["gps_H1"] - table["gps_L1"]) < 0.0101)
    assert table["optimal_snr"][1] == pytest.approx(table["reference_snr"][1] / 2, rel=0.02)
    start, values = read_signal(tmp_path / "signals.h5", table["injection"][1], "L1")
    assert start >= table["gps_L1"][1] - 16 and values.dtype == np.float64
    snr = optimal_snr(values, FREQUENCIES, 4 * o3_psds()["L1"](FREQUENCIES))
    assert snr == pytest.approx(table["optimal_snr_L1"][1], rel=1e-5)
    with pytest.raises(UserError, match="holds no signal"):
        read_signal(tmp_path / "signals.h5", table["injection"][0], "L1")


def test_a_set_may_be_empty(tmp_path):
    drawn = campaign().draw(0, 1e-7, START, START + 10)
    table = make(drawn, tmp_path / "signals.h5", dict.fromkeys(("H1", "L1"), np.empty((0, 2))))
    write_table(tmp_path / "drawn.parquet", table, drawn_schema(["H1", "L1"]), DRAWN)
    assert row_count(read_table(tmp_path / "drawn.parquet", DRAWN)) == 0


def test_data_far_quieter_than_the_soft_cut_assumes_is_refused(tmp_path):
    drawn = take(campaign().draw(0, 0.02, START, START + 1000), slice(3))
    always = dict.fromkeys(("H1", "L1"), np.array([[0, 2e9]]))
    with pytest.raises(UserError, match="injections.noise_curves"):
        make(drawn, tmp_path / "signals.h5", always, noise_factor=0.1)
    assert not list(tmp_path.iterdir())


def test_the_plan_spreads_the_count_over_the_chosen_runs():
    chunks = [Chunk("A", 0, 100), Chunk("B", 100, 300), Chunk("B", 300, 500)]
    assert injections_per_second(InjectionConfig(count=40, runs=("B",)), chunks) == 0.1
    with pytest.raises(UserError, match="injections.runs"):
        injections_per_second(InjectionConfig(count=40, runs=("C",)), chunks)
    with pytest.raises(UserError, match="injections.count"):
        injections_per_second(InjectionConfig(count=10**6), chunks)


def test_campaigns_that_could_give_no_rates_are_refused():
    with pytest.raises(UserError, match="rates.m1_source"):
        check_campaign(InjectionConfig(count=1), RatesConfig(m1_source=(20,)), REGION)
    with pytest.raises(UserError, match="injections.model"):
        check_campaign(InjectionConfig(count=1), RatesConfig(), Region(inverse_q_max=150))
    with pytest.raises(ValueError, match="injections.spins"):
        InjectionConfig(model="SEOBNRv5HM")
