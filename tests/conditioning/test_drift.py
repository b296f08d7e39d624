"""The drift is measured once, and every stage gets the same."""

from dataclasses import replace

import numpy as np

from imrisearch.conditioning import drift
from imrisearch.conditioning.store import ConditionedReader, write_pieces
from testbed.searching import gaussian_piece, shipped


def stored(piece, path):
    write_pieces(path, piece.detector, [piece])
    return ConditionedReader([path]).piece(piece.detector, 0)


def test_a_stored_drift_serves_every_set_of_modes_and_equals_a_new_measurement(tmp_path, monkeypatch):
    piece = replace(gaussian_piece(47))
    without = stored(piece, tmp_path / "without.h5")
    for bank in shipped():
        drift.measure_drift(piece, bank)
    banks = [*shipped((22, 33, 44)), *shipped((22,))]
    expected = [vars(drift.measure_drift(replace(without), bank)) for bank in banks]
    piece = stored(piece, tmp_path / "with.h5")
    monkeypatch.delattr(drift, "_measure")
    np.testing.assert_equal([vars(drift.measure_drift(piece, bank)) for bank in banks], expected)


def test_other_strain_or_another_amplitude_gets_its_own_drift():
    piece, bank = gaussian_piece(47), shipped()[0]
    usual = drift.measure_drift(piece, bank).variance
    assert (
        drift.measure_drift(replace(piece, whitened=2 * piece.whitened), bank).variance.mean()
        > 2 * usual.mean()
    )
    assert not np.array_equal(drift.measure_drift(piece, replace(shipped()[5], index=0)).variance, usual)
