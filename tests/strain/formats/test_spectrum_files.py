"""Noise spectra, written by gwpy and LAL or as PyCBC lays them out."""

import gzip
import io
import re
from pathlib import Path

import h5py
import lal
import lalmetaio.series
import numpy as np
import pytest
from gwpy.frequencyseries import FrequencySeries
from igwn_ligolw import utils

from imrisearch.errors import UserError
from imrisearch.waveforms.noise_curves import curve_points, load_psd


def test_real_spectra_agree_with_h5py_and_lal(shared_data):
    paths = sorted((shared_data / "psd").glob("*/*.hdf"))
    assert len(paths) == 40
    for path in paths:
        with h5py.File(path) as file:
            expected = file["data"].attrs["delta_f"] * np.arange(1, len(file["data"])), file["data"][1:]
        np.testing.assert_equal(curve_points(path), expected)
    path = shared_data / "formats/ligo.skymap-psd.xml.gz"
    # LAL's reader refuses the file's old process table.
    content = re.sub(rb"<Table .*</Table>", b"", gzip.decompress(path.read_bytes()), flags=re.S)
    stored = lalmetaio.series.read_psd_xmldoc(utils.load_fileobj(io.BytesIO(content)))
    assert {"H1", "L1", "V1"} < set(stored)
    for detector, series in stored.items():
        frequencies = series.f0 + series.deltaF * np.arange(20, 500)
        np.testing.assert_allclose(load_psd(path, detector)(frequencies), series.data.data[20:500], rtol=1e-9)


def test_spectra_as_gwpy_and_pycbc_save_them(tmp_path):
    frequencies = np.arange(2049) / 4
    psd = load_psd("design")(np.maximum(frequencies, 10))
    FrequencySeries(psd**0.5, df=0.25, name="asd").write(tmp_path / "gwpy.h5")
    with h5py.File(tmp_path / "pycbc.hdf", "w") as file:
        file.attrs["dynamic_range_factor"] = 5.9029581035870565e20
        for name, factor in (("H1/psds/0", 0.5), ("H1/psds/1", 1), ("H1/psds/2", 9), ("L1/psds/0", 3)):
            file[name] = (factor * psd * 5.9029581035870565e20**2).astype("f4")
            file[name].attrs["delta_f"] = 0.25
    series = lal.CreateREAL8FrequencySeries("psd", 0, 0, 0.25, lal.SecondUnit, len(psd))
    series.data.data = psd
    utils.write_filename(lalmetaio.series.make_psd_xmldoc({"H1": series}), str(tmp_path / "lal.xml"))
    (tmp_path / "packed").write_bytes(gzip.compress((tmp_path / "lal.xml").read_bytes()))
    for name in ("gwpy.h5", "pycbc.hdf", "lal.xml", "packed"):
        np.testing.assert_allclose(load_psd(tmp_path / name, "H1")(frequencies[1:]), psd[1:], rtol=1e-6)
    with pytest.raises(UserError, match="has curves of H1, L1, but not of V1"):
        load_psd(tmp_path / "pycbc.hdf", "V1")


def test_different_spectra_in_one_file_are_never_averaged(tmp_path):
    def saved(name, **curves):
        for key, level in curves.items():
            FrequencySeries(np.full(2048, level), df=0.25).write(tmp_path / name, path=key, append=True)
        return str(tmp_path / name)

    for first, second in (("O3/H1", "O3/L1"), ("h1", "l1"), ("LHO", "LLO"), ("O3_H1", "O3_L1")):
        path = saved(f"{second[-3:].strip('/')}{len(second)}.h5", **{first: 1e-23, second: 3e-23})
        assert curve_points(path, "L1")[1] / curve_points(path, "H1")[1] == pytest.approx(9)
    for path in (
        saved("both.h5", **{"H1/asd": 1e-23, "H1/psd": 1e-46}),
        saved("scaled.h5", asd=4e-24 * 2.0**69),
    ):
        with pytest.raises(UserError, match=Path(path).name):
            load_psd(path, "H1")
