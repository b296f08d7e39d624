"""The quicker way to a SEOBNRv5PHM signal, against pyseobnr's own call and scipy's own routines."""

import subprocess
import sys

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

from imrisearch.waveforms import _seobnr_shortcuts, precessing
from imrisearch.waveforms._splines import cubic_spline
from imrisearch.waveforms.models import seobnr_generator
from imrisearch.waveforms.noise_curves import load_psd
from imrisearch.waveforms.precessing import Polarisations, Source, WaveformError, polarisations
from imrisearch.waveforms.projection import optimal_snr, project

FREQUENCIES = np.arange(16, 481, 1 / 16)
O3 = FREQUENCIES, load_psd("O3-L1")(FREQUENCIES)
SOURCES = [
    Source(60.0, 3.2, (0.5, 0.2, 0.4), (0.1, 0.0, -0.3), 200.0, 1.1, 0.7),
    Source(300.0, 3.1, (0.1, -0.3, 0.92), (0.6, 0.6, 0.0), 200.0, 1.5, 2.0),
    Source(180.0, 6.0, (0.6, 0.3, -0.7), (0.0, -0.9, 0.1), 200.0, 2.2, 4.0),
    Source(900.0, 30.0, (0.9, 0.0, 0.1), (0.0, 0.0, 0.0), 200.0, 0.3, 1.0),
    Source(120.0, 6.0, (0.0, 0.0, 0.5), (0.0, 0.0, 0.0), 200.0, 0.9, 0.0),
]


@pytest.mark.parametrize("source", SOURCES)
def test_a_signal_is_that_of_the_public_call_with_no_shift_of_time_or_phase(source):
    """Most mismatches are below 1e-10, but for a few sources the model's solver magnifies rounding."""
    ours = polarisations("SEOBNRv5PHM", source)
    plus, cross = precessing._seobnr("SEOBNRv5PHM", source, ours.rate)
    theirs = Polarisations(float(plus.epoch), ours.rate, plus.data.data, cross.data.data)
    for detector in ("H1", "V1"):
        found, expected = (project(each, source, detector).values for each in (ours, theirs))
        assert (optimal_snr(found - expected, *O3) / optimal_snr(expected, *O3)) ** 2 / 2 < 1e-4


def test_every_stand_in_finds_its_place_and_leaves_it_even_after_a_failure():
    seobnr_generator()
    places = _seobnr_shortcuts._prepare()
    assert {name for _, name, _ in places} == {name for _, name in _seobnr_shortcuts._STAND_INS}
    with pytest.raises(WaveformError):
        polarisations("SEOBNRv5PHM", Source(400.0, 2.0))
    assert not any(names[name] is stand_in for names, name, stand_in in places)


def test_an_untested_version_of_pyseobnr_runs_as_it_is(monkeypatch):
    seobnr_generator()
    monkeypatch.setattr(_seobnr_shortcuts, "_TESTED_VERSIONS", ())
    assert not _seobnr_shortcuts._prepare.__wrapped__()


def test_the_spins_take_the_steps_that_scipy_takes(monkeypatch):
    seobnr_generator()
    from pyseobnr.eob.dynamics import pn_evolution_opt

    from imrisearch.waveforms._spin_steps import solve_spins

    def evolve(solver):
        monkeypatch.setattr(pn_evolution_opt, "solve_ivp", solver)
        spins = np.array([0.5, 0.2, 0.4]), np.array([0.1, 0.7, -0.3])
        return pn_evolution_opt.compute_quasiprecessing_PNdynamics_opt(0.012, 0.011, 0.96, 0.04, *spins)

    (times, states), (expected_times, expected_states) = evolve(solve_spins), evolve(solve_ivp)
    assert len(times) == len(expected_times) > 100
    # Rounding in the estimate of a step's error moves the next step a little.
    np.testing.assert_allclose(times, expected_times, rtol=1e-3)
    np.testing.assert_allclose(states, expected_states, atol=1e-2)


@pytest.mark.parametrize("shape", [(3,), (4,), (50,), (50, 7)])
@pytest.mark.parametrize("unit", [1.0, 1 + 2j])
def test_splines_are_scipys(shape, unit):
    rng = np.random.default_rng(0)
    x, y = np.cumsum(rng.uniform(0.1, 2, shape[0])), unit * rng.normal(size=shape)
    ours, theirs = cubic_spline(x, y), CubicSpline(x, y)
    for at in (np.linspace(x[0] - 1, x[-1] + 1, 200), x[0] - 1, x[1], x[-1] - 0.05, x[-1] + 1):
        for change in (lambda each: each, lambda each: each.derivative(), lambda each: each.antiderivative()):
            np.testing.assert_allclose(change(ours)(at), change(theirs)(at), atol=1e-10, strict=True)


@pytest.mark.parametrize(("x", "y"), [([0, 1, 1, 2], [0, 1, 2, 3]), ([0, 1, 2, 3], [0, np.nan, 2, 3])])
def test_splines_refuse_what_scipy_refuses(x, y):
    with pytest.raises(ValueError, match="increasing|finite"):
        cubic_spline(x, y)


@pytest.mark.slow
def test_scri_is_loaded_only_once_whole_modes_are_rotated():
    script = """
import sys
from imrisearch.waveforms.models import seobnr_generator
from imrisearch.waveforms.precessing import Source, polarisations
polarisations("SEOBNRv5PHM", Source(200.0, 20.0, (0.5, 0.0, 0.1)))
assert "scri" not in sys.modules
source = {"approximant": "SEOBNRv5PHM", "mass1": 200.0, "mass2": 20.0, "spin1x": 0.5, "f22_start": 8.0}
assert abs(seobnr_generator()(source).generate_td_modes()[1][2, 0]).max() > 0
assert sys.modules["scri"].__file__
"""
    subprocess.run([sys.executable, "-c", script], check=True)
