"""The strain rules as a user runs them."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from imrisearch.strain.store import StrainReader
from imrisearch.tables import read_table
from support.gwosc_server import GwoscServer

EVENT, GPS = "GW190421_213856", 1239917954.2

pytestmark = pytest.mark.slow


def search(out, *options):
    command = [Path(sys.executable).with_name("imri-search"), "run", "--out", out, "--cores", "1", *options]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def strain_files(out, detector):
    return sorted((out / "work" / "strain" / detector).glob("*.h5"))


def test_an_event_fetched_from_the_server_equals_its_local_files(shared_data, tmp_path):
    folder = shared_data / "strain" / EVENT
    targets = ("--until", "strain", "known_events")
    with GwoscServer(folder.iterdir(), {EVENT: GPS}) as server:
        server.fail("H-H1", 429, "cut")
        options = (
            "--set",
            "data.event=GW190421",
            "--set",
            "known_events=gwosc",
            "--set",
            "data.download.pause_s=0",
        )
        search(tmp_path / "served", *options, *targets)
        server.requests.clear()
        search(tmp_path / "served", *options, "--set", "data.download.attempts=2", *targets)
        assert not server.requests
    search(tmp_path / "local", "--strain", folder, *targets)
    assert read_table(tmp_path / "served/work/known_events.parquet")["name"].tolist() == [EVENT]
    for detector in ("H1", "L1"):
        served, local = (
            StrainReader(strain_files(tmp_path / name, detector)).read(int(GPS) - 64, int(GPS) + 64)
            for name in ("served", "local")
        )
        assert (served.status == 0).sum() == 47
        np.testing.assert_array_equal(served.status, local.status)
        np.testing.assert_allclose(served.values, local.values, rtol=0, atol=1e-6 * local.values.std())


def test_a_replaced_file_reruns_only_its_detector(shared_data, tmp_path):
    folder = shutil.copytree(shared_data / "strain" / EVENT, tmp_path / "strain")
    out = folder / "results"

    def written():
        search(out, "--strain", folder, "--until", "strain")
        return np.array([strain_files(out, detector)[0].stat().st_mtime_ns for detector in ("H1", "L1")])

    before = written()
    os.utime(next(folder.glob("L-*")), (1e9, 1e9))
    assert (written() == before).tolist() == [True, False]
