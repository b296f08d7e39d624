import os

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from imrisearch.config.data import DataConfig
from imrisearch.errors import UserError
from imrisearch.strain.chunks import RUNS, Chunk, plan_chunks
from imrisearch.strain.series import SAMPLE_RATE, Status, Strain
from imrisearch.strain.store import StrainReader, write_strain
from imrisearch.workflow.inputs import StrainInputs, check_inputs, config_keys
from testbed.strain_files import DETECTORS, T0, white, write_gwosc


def test_o3_is_planned_with_no_mirror():
    data = DataConfig(path="no such folder", runs=["O3a", "O3b"])
    check_inputs(data, DETECTORS, None)
    chunks = plan_chunks(data, DETECTORS, 2**17)
    for run, days in (("O3a", 183.0), ("O3b", 147.1)):
        seconds = sum(chunk.end - chunk.start for chunk in chunks if chunk.run == run)
        assert seconds / 86400 == pytest.approx(days, abs=0.05)
    assert StrainInputs(data).fingerprint("H1", chunks[0])


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(-9000, 9000), st.integers(1, 9000), st.integers(1, 9000))
def test_chunks_tile_the_span_and_a_longer_one_keeps_them(offset, length, more):
    start = RUNS["O3a"][1] + offset
    short, long = (
        plan_chunks(DataConfig(source="gwosc", start=start, end=start + each), DETECTORS, 2048)
        for each in (length, length + more)
    )
    assert [chunk.start for chunk in short] + [start + length] == [start] + [chunk.end for chunk in short]
    assert long[: len(short) - 1] == short[:-1]
    for chunk in long:
        assert chunk.start // 2048 == (chunk.end - 1) // 2048
        assert chunk.run == ("O3a" if chunk.end <= RUNS["O3a"][1] else "other")
        assert not chunk.start < RUNS["O3a"][1] < chunk.end


@pytest.mark.parametrize("source", ["simulation", "files", "gwosc"])
def test_the_span_is_no_setting_of_a_strain_job(source):
    keys = config_keys(DataConfig(source=source, path="mirror", runs="O3a"))
    assert not {"data", "data.start", "data.end", "data.runs", "data.event", "data.download"} & set(keys)


def test_a_span_of_too_many_chunks_is_refused():
    with pytest.raises(UserError, match="jobs.chunk_s"):
        plan_chunks(DataConfig(start=700_000_000, end=1_900_000_000), DETECTORS, 256)


def test_naming_real_data_never_gives_the_simulation():
    assert DataConfig().source == "simulation"
    assert DataConfig(path="strain").source == "files"
    assert DataConfig(event="GW190412").source == "gwosc"
    with pytest.raises(ValidationError, match="needs a source"):
        DataConfig(runs=["O3a"])


def test_a_folder_spans_each_detectors_own_data_near_the_overlap(tmp_path, caplog):
    for detector, start, seconds in (("H1", 0, 30), ("L1", 20, 25), ("H1", 90_000, 4), ("V1", -50, 4)):
        write_gwosc(tmp_path, detector, T0 + start, white(seconds, 1024), 1024)
    assert plan_chunks(DataConfig(path=str(tmp_path)), DETECTORS, 2048) == [Chunk("O3a", T0, T0 + 45)]
    assert "V1 files" in caplog.text


def test_only_the_chunks_that_an_edit_reaches_get_a_new_fingerprint(tmp_path):
    paths = [write_gwosc(tmp_path / "strain", "H1", T0 + start, white(4, 1024), 1024) for start in (9, 2100)]
    vetoes = tmp_path / "vetoes.txt"
    vetoes.write_text(f"{T0 + 10} {T0 + 11}\n")
    data = DataConfig(path=str(tmp_path / "strain"), start=T0, end=T0 + 4096, veto_lists={"H1": str(vetoes)})

    def fingerprints():
        return np.array([StrainInputs(data).fingerprint("H1", c) for c in plan_chunks(data, DETECTORS, 2048)])

    before = fingerprints()
    vetoes.write_text(f"start,end\n{T0 + 10},{T0 + 11}\n")
    assert (fingerprints() == before).all()
    os.utime(paths[1], (1e9, 1e9))
    assert (fingerprints() == before).tolist() == [True, False]
    before = fingerprints()
    vetoes.write_text(f"{T0 + 10} {T0 + 12}\n")
    assert (fingerprints() == before).tolist() == [False, True]


def test_segment_lists_of_another_run_are_refused_before_any_job(tmp_path):
    (tmp_path / "list.txt").write_text("1126259446 1126259478\n")
    with pytest.raises(UserError, match="segment_lists leave no time"):
        check_inputs(DataConfig(segment_lists={"L1": str(tmp_path / "list.txt")}), DETECTORS, None)


def piece(start, seconds):
    states = np.zeros(seconds, np.uint8)
    return Strain("H1", start, white(seconds, SAMPLE_RATE, start) / 100, states, states + 2)


def test_the_store_reads_across_files_and_empty_time_takes_no_disk(tmp_path):
    pieces = piece(T0 - 3, 3), piece(T0, 2)
    write_strain(tmp_path / "a.h5", "H1", T0 - 2**17, T0, pieces[:1])
    write_strain(tmp_path / "b.h5", "H1", T0, T0 + 2, pieces[1:])
    strain = StrainReader([tmp_path / "b.h5", tmp_path / "a.h5"]).read(T0 - 4, T0 + 3)
    assert strain.status.tolist() == [Status.NO_DATA, 0, 0, 0, 0, 0, Status.NO_DATA]
    assert strain.flags.tolist() == [0, 2, 2, 2, 2, 2, 0]
    expected = np.pad(np.concatenate([each.values for each in pieces]), SAMPLE_RATE)
    assert strain.values.dtype == np.float64
    np.testing.assert_allclose(strain.values, expected, rtol=2**-24)
    assert (tmp_path / "a.h5").stat().st_size < 100_000


def test_a_write_that_fails_leaves_no_file(tmp_path):
    with pytest.raises(ValueError, match="no part of"):
        write_strain(tmp_path / "a.h5", "H1", T0, T0 + 4, [piece(T0, 2), piece(T0 + 3, 2)])
    assert not list(tmp_path.iterdir())
