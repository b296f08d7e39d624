from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from imrisearch.bank.templates import STRAIN_UNIT
from imrisearch.conditioning import bands, pipeline
from imrisearch.conditioning.accounting import SEARCHED, state_reasons
from imrisearch.conditioning.whitening import convolve, estimate_psd, make_whitener
from imrisearch.errors import UserError
from imrisearch.strain import segments
from imrisearch.strain.series import SAMPLE_RATE
from testbed.searching import START, condition, exact_whitener, gaussian_piece, noise, with_values


def efficiency(whitener):
    """Return the share of an inspiral's SNR^2 that a filter keeps, in the noise of the true curve."""
    frequencies = np.arange(16 * 512 + 1) / 16
    band = (frequencies > 22) & (frequencies < 300)
    signal, true, used = (
        frequencies[band] ** (-7 / 3),
        exact_whitener().weights(16)[band],
        whitener.weights(16)[band],
    )
    return (signal @ used) ** 2 / (signal @ (used**2 / true)) / (signal @ true)


@given(st.integers(1, 3000), st.integers(1, 200), st.integers(0, 99))
@settings(max_examples=25, derandomize=True, deadline=None)
def test_convolve_agrees_with_numpy(size, half, seed):
    random = np.random.default_rng(seed)
    values, taps = random.normal(size=size), random.normal(size=2 * half + 1)
    np.testing.assert_allclose(
        convolve(values, taps), np.convolve(values, taps)[half : half + size], atol=1e-9
    )


def test_psd_of_white_noise_is_twice_the_variance_over_the_rate():
    psd, _ = estimate_psd(np.random.default_rng(0).normal(scale=3, size=300 * SAMPLE_RATE))
    assert np.mean(psd[200:3800]) == pytest.approx(2 * 9 / SAMPLE_RATE, rel=0.02)


@pytest.mark.parametrize(("seconds", "least"), [(20, 0.93), (47, 0.96), (300, 0.98)])
def test_an_estimated_psd_loses_little_snr(seconds, least):
    assert efficiency(gaussian_piece(seconds).whitener) > least


def test_strain_in_single_precision_whitens_alike():
    strain = noise(47)
    single = condition(replace(strain, values=strain.values.astype(np.float32).astype(float)))
    np.testing.assert_allclose(single.whitened, gaussian_piece(47).whitened, atol=1e-3)
    with pytest.raises(UserError, match="no noise"):
        estimate_psd(np.zeros(32 * SAMPLE_RATE))


@given(st.lists(st.integers(1, 700), min_size=1, max_size=8), st.sampled_from([256, 512]))
@settings(max_examples=60, derandomize=True, deadline=None)
def test_every_second_is_searched_or_left_out_for_one_reason(lengths, chunk_s):
    status = np.repeat(np.arange(len(lengths)) % 2, lengths).astype(np.uint8)
    span = START, START + len(status)
    plans = pipeline.plan_pieces(status, START, span, 256)
    reasons = dict(state_reasons(status, 0 * status, START, span, [plan.searched for plan in plans]))
    assert (
        sum(map(segments.total, reasons.values()))
        == segments.total(segments.union(*reasons.values()))
        == len(status)
    )
    if min(lengths[1::2], default=3) > 2:  # A shorter gap is a hole in one stretch.
        assert segments.total(reasons[SEARCHED]) == sum(each - 2 for each in lengths[::2] if each >= 20)
        assert segments.total(reasons["too_short"]) == sum(each for each in lengths[::2] if each < 20)
    chunks = [(start, min(start + chunk_s, span[1])) for start in range(*span, chunk_s)]
    assert plans == [plan for chunk in chunks for plan in pipeline.plan_pieces(status, START, chunk, 256)]


def test_a_loud_glitch_barely_changes_the_psd():
    values = noise(47).values / STRAIN_UNIT
    glitch = 3e4 * np.exp(-(((np.arange(len(values)) / SAMPLE_RATE - 20) / 0.005) ** 2))
    assert convolve(glitch, exact_whitener().taps).max() > 100
    clean, spoilt = (make_whitener(*estimate_psd(each)) for each in (values, values + glitch))
    assert efficiency(spoilt) == pytest.approx(efficiency(clean), abs=0.01)
    assert spoilt.weights(4)[160:800].sum() == pytest.approx(clean.weights(4)[160:800].sum(), rel=0.03)


def test_strong_lines_leave_the_whitened_noise_flat_to_its_ends():
    times = np.arange(300 * SAMPLE_RATE) / SAMPLE_RATE
    lines = 3e-21 * (np.sin(2 * np.pi * 36.73 * times) + np.sin(2 * np.pi * 120.06 * times))
    piece = condition(with_values(noise(300), lines))
    first = int(piece.searched[0]) - piece.start
    variance = piece.whitened.reshape(-1, SAMPLE_RATE)[first : first + 298].var(1)
    assert not len(piece.holes)
    # A second's variance scatters by 4%.
    assert np.abs(variance / np.median(variance) - 1).max() < 0.2


def test_an_intermittent_band_is_erased_and_gaussian_noise_is_not():
    piece = gaussian_piece(300)
    assert not piece.erased.any()
    times = np.arange(len(piece.whitened)) / SAMPLE_RATE
    tone = (0.3 * np.sin(2 * np.pi * 41 * times) * (np.abs(times - 150) < 15)).astype(np.float32)
    cells = bands.find_noisy_bands(piece.whitened + tone)
    assert cells[140:160, 20].all() and cells.mean() < 0.005
    assert np.linalg.norm(bands.erase_bands(tone, cells)) < 0.15 * np.linalg.norm(tone)
