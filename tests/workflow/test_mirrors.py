"""Mirrors of whole runs: their names, what is listed of them, and what a job is handed."""

import os
import shutil
from dataclasses import asdict

import h5py
import numpy as np
import pytest

from imrisearch.config.load import load_config, validate
from imrisearch.config.model import select
from imrisearch.errors import UserError
from imrisearch.strain.chunks import RUNS
from imrisearch.strain.folder import StrainFolder
from imrisearch.strain.formats.recordings import detector_in
from imrisearch.strain.series import Flag, Status
from imrisearch.strain.store import StrainReader
from imrisearch.workflow._listing import LISTING
from imrisearch.workflow.inputs import config_keys
from imrisearch.workflow.job import Job
from imrisearch.workflow.prepare import lay_out, locate_files
from imrisearch.workflow.stages import strain
from support.workflow import REPOSITORY, STAND_INS, command, job_counts
from testbed.mock_mirror import file_path, first_second, write_file, write_mirror
from testbed.strain_files import DETECTORS, run_strain_stage, white

SECONDS = 4
ONE_PAIR = "detectors=[H1, L1]", "singles=false"


@pytest.fixture
def mirror(tmp_path):
    return write_mirror(tmp_path / "gwdata", SECONDS)


def planned(mirror, *changes):
    changes = f"data.path={mirror}", "injections.count=100", "known_events=null", *changes
    out = mirror.parent / "out"
    config = locate_files(load_config([REPOSITORY / "config/all-runs.yaml"], changes), out)
    return lay_out(config, out / "work/event.json")


@pytest.fixture
def listed(monkeypatch):
    """The folders that are listed from here on."""
    folders, scandir = [], os.scandir
    monkeypatch.setattr(os, "scandir", lambda path: folders.append(str(path)) or scandir(path))
    return folders


def test_each_run_of_a_mixed_mirror_is_found_and_only_its_files_get_jobs(mirror, caplog):
    layout = planned(mirror)
    spans = {chunk.run: (chunk.start, chunk.end) for chunk in layout.chunks}
    assert spans == {run: (first_second(run), first_second(run) + 4096) for run in RUNS}
    assert len(layout.chunks) == 6 and "hold only 4096 s of O1" in caplog.text


@pytest.mark.parametrize("name", ["H-H1_LOSC_4_V1", "H-H1_LOSC_16_V2", "H-H1_LOSC_CLN_4_V1", "H-H1_HOFT_V1"])
def test_a_version_in_a_name_is_not_virgo(name, tmp_path):
    path = tmp_path / f"{name}-1126256640-4096.hdf5"
    path.touch()
    folder = StrainFolder(tmp_path)
    assert folder.files("H1", 0, 2e9) == [path] and not folder.files("V1", 0, 2e9)
    assert detector_in(f"copy of {path.name}") == ("H1" if "LOSC" in name else None)
    assert detector_in("V-V1_LOSC_4_V1") == "V1"


@pytest.mark.parametrize(
    ("gone", "message"), [("O1", "H1 or L1 strain of O1"), ("O4b/*/*/L1", "L1 strain of O4b")]
)
def test_a_run_without_strain_stops_the_plan(mirror, gone, message):
    shutil.rmtree(next(mirror.glob(gone)))
    with pytest.raises(UserError, match=f"no {message}.*drop it from data.runs"):
        planned(mirror)


def test_a_run_without_shared_time_stops_the_plan(mirror):
    file_path(mirror, "O2", "L1", start := first_second("O2")).unlink()
    write_file(file_path(mirror, "O2", "L1", start + 8192), "O2", "L1", start + 8192, white(1))
    with pytest.raises(UserError, match="H1 and L1 share of O2"):
        planned(mirror, *ONE_PAIR)
    assert "O2" in planned(mirror).by_run


def test_a_mirror_is_listed_once_and_only_where_the_runs_lie(mirror, listed):
    start = first_second("O3b")
    virgo, late = file_path(mirror, "O3b", "V1", start), file_path(mirror, "O3b", "H1", start + 2**23)
    for path in (virgo, late):
        path.parent.mkdir(parents=True)
    planned(mirror, "data.runs=[O3b]", f"data.end={start + 10**6}", *ONE_PAIR)
    own = [each for each in listed if each.startswith(f"{mirror}/")]
    assert len(own) == len(set(own)) == 7 and all("/O3b" in each for each in own)


def test_a_job_is_handed_its_files_and_lists_nothing(mirror, listed, tmp_path):
    layout = planned(mirror)
    layout._listing.save(tmp_path / LISTING)
    chunk, data = layout.by_run["O1"][0], layout.config.data
    listed.clear()
    args = {"detector": "L1", "chunk": asdict(chunk), "listing": str(tmp_path / LISTING)}
    strain.run(Job({}, {"strain": tmp_path / "o1.h5"}, select(layout.config, config_keys(data)), args))
    assert not [each for each in listed if "gwdata" in each]
    stored = StrainReader([tmp_path / "o1.h5"]).read(chunk.start, chunk.end)
    assert (stored.status == Status.GOOD).sum() == SECONDS and 1e-23 < stored.values[:4096].std() < 1e-20


def test_quality_bits_are_taken_by_name_in_any_order(mirror, tmp_path):
    start = first_second("O4b")
    with h5py.File(file_path(mirror, "O4b", "H1", start), "r+") as file:
        names = file["quality/simple/DQShortnames"][:][::-1]
        file["quality/simple/DQShortnames"][:] = names
        for second, name in enumerate([b"CBC_CAT1", b"CBC_CAT2", b"STOCH_CAT1", b"CW_CAT1"]):
            file["quality/simple/DQmask"][second] = 511 - 2 ** list(names).index(name)
    stored = run_strain_stage(tmp_path / "out", path=mirror, start=start, end=start + SECONDS)
    assert stored.status.tolist() == [Status.CAT1, *[Status.GOOD] * 3]
    assert stored.flags.tolist() == [0, Flag.CAT2, 0, 0]


def test_a_later_run_needs_only_a_name_and_a_span(mirror):
    start = 1430003712
    for detector in DETECTORS:
        write_file(file_path(mirror, "O4c", detector, start), "O4c", detector, start, white(1))
    layout = planned(mirror, "data.runs=[O4b, O4c]", "data.run_spans.O4c=[2025-01-28T17:00:00, 2025-11-18]")
    assert list(layout.by_run) == ["O4b", "O4c"] and layout.by_run["O4c"][0].start == start
    assert layout._noise_curves["O4c"] == ("O4-H1", "O4-L1", "O3-V1")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"runs": ["O5"]}, "none of O1, .*run_spans"),
        ({"run_spans": {"O4c": [1422000000, 1430000000]}}, "O4c starts before O4b ends"),
        ({"run_spans": {"O5": [1600000000, 1500000000]}}, "must end after"),
        ({"run_spans": {"o3A": [1500000000, 1600000000]}}, "is taken"),
        ({"run_spans": {"../x": [1500000000, 1600000000]}}, "letters and digits"),
    ],
)
def test_a_run_that_cannot_be_is_refused(data, message):
    with pytest.raises(UserError, match=message):
        validate({"data": {"path": "mirror"} | data})


def test_each_run_is_drawn_for_its_own_noise_unless_told_otherwise(mirror):
    def curves(*changes):
        return [each[1] for each in planned(mirror, *changes)._noise_curves.values()]

    assert curves() == ["O1", "O2", "O3-L1", "O3-L1", "O4-L1", "O4-L1"]
    assert curves("injections.run_noise_curves.O4b=[design, design]")[-2:] == ["O4-L1", "design"]
    assert set(curves("injections.noise_curves=[design, A+]")) == {"A+"}
    with pytest.raises(UserError, match="run_noise_curves names 'O4'"):
        curves("injections.run_noise_curves.O4=[design, design]")


@pytest.mark.slow
def test_a_missing_mirror_stops_a_run_before_any_job_unless_its_strain_is_stored(mirror, tmp_path):
    out = tmp_path / "out"
    words = ["imri-search", "run", "--out", out, "--set", f"data.path={mirror}", "--set", "data.runs=[O1]"]
    mirror.rename(away := tmp_path / "away")
    assert "gwdata does not exist" in command(*words, env=STAND_INS, fails=True)
    assert not (out / "logs").exists()
    command(*words, "bank", env=STAND_INS)
    away.rename(mirror)
    command(*words, env=STAND_INS)
    mirror.rename(away)
    assert set(job_counts(command(*words, "--set", "ranking.vetoes=hard", "-n"))) == {
        "rank",
        "collect",
        "follow_up",
        "report",
    }
    assert "is gone" in command(*words, "--set", "ranking.vetoes=hard", env=STAND_INS)
    np.savetxt(tmp_path / "vetoes.txt", [[first_second("O1"), first_second("O1") + 1]], "%d")
    command(*words, "--set", f"data.veto_lists={tmp_path / 'vetoes.txt'}", env=STAND_INS, fails=True)
    assert len(list(out.glob("work/strain/*/*.h5"))) == 2
