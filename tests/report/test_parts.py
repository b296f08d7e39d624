"""The report's own calculations and text, each against something independent."""

import csv
import re

import lal
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from imrisearch.bank.store import load_banks
from imrisearch.filtering import triggers
from imrisearch.report import noise_measures, wording
from imrisearch.report.comparisons import published_candidates
from imrisearch.report.significance_figures import cumulative, poisson_quantile
from imrisearch.results.fits import mode_tracks, q_scan
from imrisearch.tables import write_table

QUICK = settings(derandomize=True, deadline=None, max_examples=100)


@QUICK
@given(st.floats(1e-6, 1e6), st.sampled_from([0.023, 0.159, 0.841, 0.977]))
def test_poisson_bands_agree_with_scipy(mean, level):
    assert poisson_quantile(level, np.array([mean]))[0] == stats.poisson.ppf(level, mean)


@QUICK
@given(st.integers(0, 3000), st.integers(1, 3000))
def test_a_thinned_cumulative_curve_keeps_true_counts_and_both_ends(size, kinds):
    values = np.random.default_rng(size).integers(kinds, size=size).astype(float)
    shown, counts = cumulative(values)
    assert counts.tolist() == [np.sum(values >= each) for each in shown]
    assert size == 0 or (shown[0], counts[-1]) == (values.max(), size)


@QUICK
@given(st.floats(1e-30, 1e30), st.sampled_from([1, -1]), st.integers(2, 4))
def test_a_printed_number_reads_back(size, sign, digits):
    text = wording.number(sign * size, digits).replace(",", "").replace("×10", "e")
    read = float(text.translate(str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")))
    assert read == pytest.approx(sign * size, rel=0.51 * 10 ** (1 - digits))


@QUICK
@given(st.text(r"ab \{}$&#^_%~<>[*=" + "\n"))
def test_latex_has_no_active_character_left(text):
    escapes = r"\\[#$%&_{}]|\\text[a-z]+\{\}|\{[\[*]\}"
    rest, count = re.subn(escapes, "", wording.latex(text))
    assert set(rest) <= set("ab =") and len(rest) + count == len(text)


def test_utc_of_gw150914():
    assert wording.utc(1126259462.4) == "2015-09-14 09:50:45"


def test_a_q_scan_has_unit_mean_in_noise_and_finds_a_burst():
    frequencies, time = np.geomspace(30, 300, 31), np.arange(64 * 1024) / 1024 - 20
    noise = np.random.default_rng(0).normal(size=len(time))
    assert q_scan(noise, frequencies, 8).mean() == pytest.approx(1, abs=0.03)
    burst = np.exp(-((2 * np.pi * frequencies[15] * time / 8) ** 2)) * np.cos(
        2 * np.pi * frequencies[15] * time
    )
    energy = q_scan(burst, frequencies, 8)
    assert np.unravel_index(energy.argmax(), energy.shape) == (15, 20 * 1024)
    # A matching tile holds half of the SNR^2, since noise gives it 1 and not 2.
    assert energy.max() == pytest.approx(np.sum(burst**2) / 2, rel=1e-3)


def test_mode_tracks_are_harmonics_that_end_at_the_merger():
    [bank] = load_banks(modes=[22, 33, 44], indices=[0])
    frequencies = np.arange(0, bank.rate, 0.125)
    power = np.abs(bank.spectra([0], frequencies)[0]) ** 2 * (frequencies > 22)
    tracks = mode_tracks(bank, 0, frequencies, power)
    early = max(track[0, 0] for track in tracks) / 2
    at_one_time = np.array([frequency[np.argmax(time > early)] for time, frequency in tracks])
    np.testing.assert_allclose(at_one_time / at_one_time[0], [1, 1.5, 2], rtol=0.02)
    assert all(-0.1 < time[-1] < 0.02 for time, _ in tracks)


def test_the_range_of_a_light_binary_is_that_of_the_quadrupole_formula():
    chirp_s, frequencies = 0.2 / 2**0.2 * lal.MTSUN_SI, noise_measures.FREQUENCIES
    amplitude = np.sqrt(5 / 24) * np.pi ** (-2 / 3) * chirp_s ** (5 / 6) * lal.C_SI / (1e6 * lal.PC_SI)
    horizon = amplitude * np.sqrt(3 * (frequencies[0] ** (-4 / 3) - frequencies[-1] ** (-4 / 3)) / 1e-46) / 8
    found = noise_measures.sensitive_range(np.full(len(frequencies), 1e-46), (0.2, 0.2))
    # The next order lowers the amplitude by about 1% at these frequencies.
    assert found == pytest.approx(horizon / 2.26, rel=0.02)


def test_triggers_are_counted_however_their_row_groups_are_cut(tmp_path):
    def part(detectors, banks):
        plain = {name: np.zeros(len(banks)) for name in triggers.SCHEMA.names}
        fits = np.zeros((len(banks), triggers.MIXTURES))
        return plain | {"detector": np.array(detectors), "bank": np.array(banks), "fits": fits}

    write_table(
        tmp_path / "t", [part([1, 1], [2, 2]), part([0, 1, 0], [0, 2, 1])], triggers.SCHEMA, "triggers"
    )
    noise_measures.count_triggers(tmp_path / "t", counts := np.zeros((2, 3)))
    assert counts.tolist() == [[1, 1, 0], [0, 0, 3]]


def test_the_papers_candidates_agree_with_another_transcription(shared_data):
    with open(shared_data / "tables/published_candidates.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    ours = published_candidates()
    assert ours["name"].tolist() == [row["name"] for row in rows]
    for name, theirs in (
        ("gps", "gps_h1"),
        ("ifar_yr", "ifar_overall_yr"),
        ("rho2_H1", "rho2_h1"),
        ("rho2_L1", "rho2_l1"),
    ):
        assert ours[name].tolist() == [float(row[theirs]) for row in rows]
