"""The VT estimator against quadrature, with detection replaced by a cut on SNR. `-s` shows the figures."""

import csv

import numpy as np
import pytest

from imrisearch.config.bank import Region
from imrisearch.config.sensitivity import InjectionConfig
from imrisearch.sensitivity.draws import Campaign
from imrisearch.sensitivity.populations import log_normal
from imrisearch.sensitivity.volume import Search, sensitive_volume
from imrisearch.tables import row_count, take
from imrisearch.waveforms.noise_curves import load_psd
from support.campaigns import REGION, START, YEAR_S, campaign, found_by_snr, volume_by_quadrature


def estimate(table, *points, bootstrap=1000, seed=0):
    return sensitive_volume(
        Search(table), [log_normal(REGION, *each) for each in points], 1.0, bootstrap, seed
    )


def test_a_small_campaign_agrees_with_quadrature():
    exact, exact_error = volume_by_quadrature(campaign().estimator.network_snr, 150, 30, 9)
    table = found_by_snr(campaign(), 1500, YEAR_S)
    result = estimate(table, (150, 30))
    assert row_count(table) == pytest.approx(1500, rel=0.15)
    assert result.effective_size[0] > 50
    assert result.vt[0] == pytest.approx(exact, abs=2.5 * np.hypot(result.resampled.std(), exact_error))


@pytest.mark.slow
def test_two_priors_agree_with_quadrature():
    points = (200, 50), (300, 90)
    exact, exact_error = np.transpose(
        [volume_by_quadrature(campaign().estimator.network_snr, *p, 11) for p in points]
    )
    print(f"quadrature at {points}: {exact} +- {exact_error} Gpc^3")
    for prior in ("mixture", "paper"):
        result = estimate(found_by_snr(campaign(prior), 5000, YEAR_S), *points)
        error = result.resampled.std(axis=0)
        print(f"{prior}: {result.vt} +- {error}, effective size {result.effective_size}")
        assert np.all(error < 0.12 * exact)
        assert np.all(np.abs(result.vt - exact) < 2.5 * np.hypot(error, exact_error))


@pytest.mark.slow
def test_the_intervals_cover_the_truth_nine_times_in_ten():
    """Each day of a long campaign is a campaign of its own."""
    days, point = 200, (200, 30)
    exact, exact_error = volume_by_quadrature(campaign().estimator.network_snr, *point, 12)
    table = found_by_snr(campaign(focus=point), 100 * days, days * 86400)
    day = (table["gps"] - START) // 86400
    results = [estimate(take(table, day == each), point, bootstrap=400, seed=each) for each in range(days)]
    covered = np.mean([each.low[0] < exact * 86400 / YEAR_S < each.high[0] for each in results])
    size = np.median([each.effective_size[0] for each in results])
    mean = np.mean([each.vt[0] for each in results]) * YEAR_S / 86400
    print(f"coverage {covered:.3f} at size {size:.0f}; {mean:.4f} against {exact:.4f} +- {exact_error:.4f}")
    # The binomial error of 200 trials is 0.021, and three times that is allowed.
    assert covered == pytest.approx(0.9, abs=0.063)


@pytest.mark.slow
def test_the_ideal_search_agrees_with_an_independent_table(shared_data):
    """That table is good to about 15%. A wider region leaves the populations whole, centred on its points."""

    def above_20_hz(detector):
        psd = load_psd(shared_data / "asd" / f"aligo_O3actual_{detector}.txt")
        return lambda frequencies: np.where(frequencies >= 20, psd(frequencies), np.inf)

    with open(shared_data / "tables" / "ideal_rates.csv") as file:
        rows = list(csv.DictReader(file))
    points = [(float(row["m1_source"]), float(row["inverse_q"])) for row in rows]
    wide = Region(m1_min=40, m1_max=450, m2_min=2, inverse_q_min=11, inverse_q_max=145)
    ideal = Campaign(InjectionConfig(), wide, {detector: above_20_hz(detector) for detector in ("H1", "L1")})
    table = found_by_snr(ideal, 8000, 202 * 86400)
    result = sensitive_volume(Search(table), [log_normal(wide, *each) for each in points], 1.0)
    ratio = result.vt / [float(row["vt_gpc3_yr"]) for row in rows]
    for point, vt, each in zip(points, result.vt, ratio, strict=True):
        print(f"{point}: {vt:.3f} Gpc^3 yr, {each:.2f} of the table's")
    assert np.all(np.abs(np.log(ratio)) < 3 * 0.15)
    assert abs(np.log(ratio).mean()) < 0.15
