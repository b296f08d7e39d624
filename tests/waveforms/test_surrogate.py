"""The surrogate adapter, against gwsurrogate's calling convention with IMRPhenomTHM as its data."""

import sys
from types import SimpleNamespace

import lal
import numpy as np
import pytest

from imrisearch.bank.studies.signals import draw_signals, generate_runs
from imrisearch.config.bank import Region
from imrisearch.errors import UserError
from imrisearch.waveforms import models, surrogate
from imrisearch.waveforms.binary import SOLAR_MASS_S, Binary

BINARY = Binary(190.0, 10.0, 0.4)


def dimensionless_modes(inverse_q, spin, step, mode_list):
    """Return t / M and r h_lm / M. Modes that IMRPhenomTHM lacks are a small copy of one with the same m."""
    mass = BINARY.total_mass
    binary = Binary(mass * inverse_q / (1 + inverse_q), mass / (1 + inverse_q), spin)
    times, found = models._phenom_t(binary, [22, 21, 33, 44], round(1 / (step * mass * SOLAR_MASS_S)))
    found |= {32: 0.01 * found[22], 43: 0.01 * found[33]}
    scale = models.MPC_M / (mass * lal.MRSUN_SI)
    return times / (mass * SOLAR_MASS_S), {(ell, m): found[10 * ell + m] * scale for ell, m in mode_list}


class StandIn:
    """Has the arguments, rules and units of gwsurrogate 1.2's SurrogateEvaluator.__call__."""

    def __init__(self, path):
        with open(path, "rb") as file:
            if file.read() != b"data":
                raise OSError("file signature not found")

    def __call__(
        self, q, chiA0, chiB0, M=None, dist_mpc=None, f_low=None, dt=None, mode_list=None, units=None
    ):
        assert q >= 1 and len(chiA0) == len(chiB0) == 3 and f_low is not None and units == "mks"
        times, modes = dimensionless_modes(q, chiA0[2], dt / (M * SOLAR_MASS_S), mode_list)
        scale = M * lal.MRSUN_SI / (dist_mpc * models.MPC_M)
        return times * M * SOLAR_MASS_S, {key: value * scale for key, value in modes.items()}, None


@pytest.fixture
def data_file(tmp_path):
    surrogate._load.cache_clear()
    (tmp_path / "renamed copy.hdf5").write_bytes(b"data")
    return str(tmp_path / "renamed copy.hdf5")


def install(monkeypatch, classes):
    monkeypatch.setitem(sys.modules, "gwsurrogate", SimpleNamespace())
    monkeypatch.setitem(sys.modules, "gwsurrogate.surrogate", SimpleNamespace(SURROGATE_CLASSES=classes))


def assert_modes_come_through(data_file):
    found = models.frequency_modes(surrogate.MODEL, BINARY, [22, 33], data_file)
    expected = models.frequency_modes("IMRPhenomTHM", BINARY, [22, 33])
    for mode, spectrum in expected.by_mode.items():
        assert np.linalg.norm(found.by_mode[mode] - spectrum) < 1e-3 * np.linalg.norm(spectrum)


def test_units_and_modes(monkeypatch, data_file):
    install(monkeypatch, {surrogate.MODEL: StandIn})
    assert_modes_come_through(data_file)


def test_through_gwsurrogates_own_evaluator(monkeypatch, data_file):
    real = pytest.importorskip("gwsurrogate.surrogate", reason="the extra `surrogate` is not installed")

    class Evaluator(real.SurrogateEvaluator):
        def __init__(self, path):
            limits = [1000, 0.8]
            super().__init__(
                surrogate.MODEL, "Time", {"Precessing": False, "Hybridized": False}, limits, limits
            )

        def _load_dimless_surrogate(self, **_):
            return lambda x, dtM, mode_list, **_: (*dimensionless_modes(*x, dtM, mode_list), None)

        def _get_intrinsic_parameters(self, q, chiA0, *_):
            return q, chiA0[2]

    monkeypatch.setitem(real.SURROGATE_CLASSES, surrogate.MODEL, Evaluator)
    assert_modes_come_through(data_file)


def test_studies_stay_in_range_and_share_binaries_with_the_reference(monkeypatch, data_file):
    install(monkeypatch, {surrogate.MODEL: StandIn})
    runs = generate_runs(surrogate.MODEL, Region(), np.arange(3), 0, data_file)
    reference = generate_runs("IMRPhenomTHM", Region(), np.arange(3), 0, surrogate_range=True)
    np.testing.assert_array_equal([runs.q, runs.s1z, runs.s2z], [reference.q, reference.s1z, np.zeros(3)])
    assert draw_signals(runs, Region(), 0).total_mass.min() >= 100


@pytest.mark.parametrize(
    ("binary", "words"),
    [
        (Binary(190, 10, 0.8), "s1z| < 0.8"),
        (Binary(190, 10, 0.1, 0.1), "s2z = 0"),
        (Binary(90, 4), "at least 100"),
        (Binary(100, 50), "m1/m2 from"),
    ],
)
def test_range_is_checked_before_anything_is_loaded(binary, words):
    with pytest.raises(UserError) as error:
        surrogate.surrogate_modes(None, binary, [22], 1024)
    assert words in str(error.value)


def test_what_is_missing_is_named(monkeypatch, data_file, tmp_path):
    def refused(path, words):
        with pytest.raises(UserError, match=words):
            surrogate.surrogate_modes(path, BINARY, [22], 1024)

    refused(None, "bank.surrogate_file")
    refused(str(tmp_path / "absent.h5"), "absent.h5")
    monkeypatch.setitem(sys.modules, "gwsurrogate.surrogate", None)
    refused(data_file, "extra `surrogate`")
    install(monkeypatch, {"NRSur7dq4": StandIn})
    refused(data_file, "has no BHPTNRSur2dq1e3")
    install(monkeypatch, {surrogate.MODEL: StandIn})
    (tmp_path / "page.h5").write_text("<html>")
    refused(str(tmp_path / "page.h5"), "page.h5 cannot be read")
