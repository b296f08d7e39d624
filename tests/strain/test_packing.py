"""Strain is stored in about a byte a sample, at no cost that a search can see."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from imrisearch.conditioning.store import ConditionedReader, _rounded, write_pieces
from imrisearch.strain import _packing
from imrisearch.strain.series import SAMPLE_RATE, Status
from imrisearch.strain.store import StrainReader, write_strain
from testbed import searching
from testbed.searching import START


def stored(path, strain, cuts=()):
    edges = [strain.start, *cuts, strain.end]
    pieces = map(searching.reader(strain), edges[:-1], edges[1:])
    write_strain(path, strain.detector, strain.start, strain.end, pieces, _dtype=np.uint32)
    return StrainReader([path]).read(strain.start, strain.end)


def added_noise(values, restored):
    """Return the error's power over that of the data, from 20 to 470 Hz."""
    error, own = (signal.welch(each, nperseg=SAMPLE_RATE)[1][20:470] for each in (restored - values, values))
    return error / own


def test_noise_takes_under_a_third_of_float32_and_gains_next_to_nothing(tmp_path):
    strain = searching.noise(300)
    assert added_noise(strain.values, stored(tmp_path / "a.h5", strain).values).max() < 3e-4
    assert (tmp_path / "a.h5").stat().st_size < 0.3 * 4 * len(strain.values)


@given(st.integers(1, 46), st.integers(-40, 20))
@settings(max_examples=10, derandomize=True, deadline=None)
def test_neither_the_cut_of_the_data_nor_its_scale_matters(tmp_path_factory, cut, octaves):
    folder, strain = tmp_path_factory.mktemp("packed"), searching.noise(47)
    scaled = replace(strain, values=strain.values * 2.0**octaves)
    np.testing.assert_array_equal(
        stored(folder / "a.h5", scaled, [START + cut]).values,
        stored(folder / "b.h5", strain).values * 2.0**octaves,
    )


@pytest.mark.parametrize("height", [1e2, 1e5])
def test_a_spike_does_not_coarsen_the_rest_of_its_second(height):
    seconds = np.random.default_rng(0).normal(size=(8, SAMPLE_RATE))
    seconds[np.arange(8), 100 + 110 * np.arange(8)] = height
    assert np.std(_packing.unpack(*_packing.pack(seconds)) - seconds) < 0.02


def test_a_band_that_a_filter_has_lowered_stays_as_low():
    white = np.random.default_rng(0).normal(size=64 * SAMPLE_RATE)
    lowered = np.fft.irfft(np.fft.rfft(white) * np.where(np.arange(32 * SAMPLE_RATE + 1) > 64 * 300, 1e-3, 1))
    restored = _packing.unpack(*_packing.pack(lowered.reshape(64, -1))).ravel()
    assert added_noise(lowered, restored).max() < 1e-3


def test_data_without_noise_keeps_single_precision_and_gaps_stay_zero(tmp_path):
    strain = searching.noise(47)
    status = np.where(np.arange(47) % 10 == 3, Status.CAT1, Status.GOOD).astype(np.uint8)
    tone = 1e-21 * np.sin(2 * np.pi * 40 * np.arange(47 * SAMPLE_RATE) / SAMPLE_RATE)
    tone[: 5 * SAMPLE_RATE] = 0
    tone *= np.repeat(status == Status.GOOD, SAMPLE_RATE)
    restored = stored(tmp_path / "a.h5", replace(strain, values=tone, status=status))
    np.testing.assert_allclose(restored.values, tone, rtol=0, atol=1e-27)
    assert not restored.values.reshape(47, -1)[status != Status.GOOD].any()


def test_whitened_strain_comes_back_exactly_and_is_small_once_rounded(tmp_path):
    piece, sizes = searching.gaussian_piece(300), []
    assert np.var(_rounded(piece).whitened - piece.whitened) < 3.5e-4
    for each in (piece, _rounded(piece), replace(piece, whitened=piece.whitened * np.float32(1e12))):
        write_pieces(path := tmp_path / "piece.h5", "L1", [each])
        np.testing.assert_array_equal(ConditionedReader([path]).piece("L1", 0).whitened, each.whitened)
        sizes.append(path.stat().st_size)
    assert sizes[1] < 0.25 * sizes[0]


def test_a_span_that_is_read_again_is_the_same(tmp_path):
    stored(tmp_path / "a.h5", searching.noise(47))
    reader = StrainReader([tmp_path / "a.h5"])
    for first, last in ((10, 20), (12, 13), (-3, 30), (40, 70)):
        again = reader._read_again(START + first, START + last)
        np.testing.assert_equal(vars(again), vars(reader.read(START + first, START + last)))
        again.values[:] = 1
