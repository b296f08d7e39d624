import lal
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from imrisearch.waveforms import _harmonics
from imrisearch.waveforms.models import harmonic_factors
from imrisearch.waveforms.precessing import Source


@given(st.integers(2, 5), st.integers(1, 5), st.floats(0, np.pi))
@settings(max_examples=30, derandomize=True, deadline=None)
def test_wigners_d_agrees_with_lal(ell, n, angle):
    n = min(n, ell)
    expected = [lal.WignerdMatrix(ell, m, n, angle) for m in range(-ell, ell + 1)]
    np.testing.assert_allclose(_harmonics.wigner_d(ell, n, angle), expected, atol=1e-9)


@pytest.mark.parametrize("mode", [22, 21, 33, 32, 44])
def test_without_tilt_a_mode_is_one_harmonic_and_is_seen_as_an_aligned_one(mode):
    ell, n = divmod(mode, 10)
    seen = _harmonics.viewing_factors(ell, n, 1.1, 0.0) @ _harmonics.wigner_d(ell, n, 0.0)
    plus, cross = harmonic_factors(mode, 1.1)
    np.testing.assert_allclose(seen, [plus + 1j * cross, plus - 1j * cross], atol=1e-12)


@pytest.mark.parametrize("spin", [(0.6, 0.3, 0.4), (0.2, -0.5, -0.7)])
def test_the_harmonics_rebuild_the_models_own_strain(spin):
    pytest.importorskip("pyseobnr")
    model, (theta, phi) = _harmonics.run_seobnr(Source(250, 10, spin, (0.1, 0.2, 0.3))), (1.2, 0.7)
    own = sum(
        values * lal.SpinWeightedSphericalHarmonic(theta, phi, -2, *map(int, key.split(",")))
        for key, values in model.wavefom_modesJ.items()
    )
    plus, cross = _harmonics.split_into_harmonics(model).polarisations(theta, phi)
    assert np.linalg.norm(plus - 1j * cross - own) < 1e-4 * np.linalg.norm(own)
