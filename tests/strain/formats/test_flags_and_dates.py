"""Segment lists, flags and dates, as gwpy and people write them."""

import json
import os
from pathlib import Path

import h5py
import numpy as np
import pytest
from gwpy.segments import DataQualityDict, DataQualityFlag, SegmentList
from gwpy.time import from_gps, to_gps
from hypothesis import given, settings
from hypothesis import strategies as st

from imrisearch.config.load import load_config
from imrisearch.errors import UserError
from imrisearch.strain.events import read_events
from imrisearch.strain.lists import read_segment_list
from imrisearch.workflow.inputs import check_inputs, listed_time, vetoed_time

START, SECONDS = 1239917920, 40
ACTIVE = [(START + 3, START + 6.5), (START + 20, START + 21)]


def flag(name, active):
    return DataQualityFlag(name, known=[(START, START + SECONDS)], active=active)


FORMATS = {"xml": "ligolw", "xml.gz": "ligolw", "json": "json", "h5": "hdf5"}


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize("active", [ACTIVE, []])
def test_a_flag_vetoes_its_own_detector(tmp_path, suffix, active):
    flag("L1:DCH-SCATTER:1", active).write(path := str(tmp_path / f"flag.{suffix}"), format=FORMATS[suffix])
    for assignment in (f"data.veto_lists.L1={path}", f"data.veto_lists={path}"):
        data = load_config(assignments=[assignment]).data
        assert vetoed_time(data, "L1").tolist() == [list(each) for each in active]
        assert not len(vetoed_time(data, "H1"))
    with pytest.raises(UserError, match="given for H1, but lists only L1"):
        read_segment_list(path, "H1")


@pytest.mark.parametrize("suffix", ["xml", "h5"])
def test_each_of_several_flags_goes_to_its_detector(tmp_path, suffix, caplog):
    flags = [flag("H1:A:1", ACTIVE[:1]), flag("H1:B:1", ACTIVE[1:]), flag("L1:A:1", ACTIVE[1:])]
    DataQualityDict({each.name: each for each in flags}).write(
        path := str(tmp_path / f"all.{suffix}"), format=FORMATS[suffix]
    )
    data = load_config(assignments=[f"data.segment_lists={path}", f"data.start={START}"]).data
    np.testing.assert_equal([listed_time(data, each) for each in ("H1", "L1")], [ACTIVE, ACTIVE[1:]])
    check_inputs(data, ("H1", "L1"), None)
    assert "2 flags of H1" in caplog.text and "flags of L1" not in caplog.text


def test_plain_segment_lists_in_hdf5(tmp_path):
    SegmentList(flag("H1:A:1", ACTIVE).active).write(str(tmp_path / "gwpy.h5"), path="segments")
    with h5py.File(tmp_path / "pycbc.hdf", "w") as file:
        file["segments/H1/start"], file["segments/H1/end"] = np.transpose(ACTIVE)
        file["segments/L1/start"], file["segments/L1/end"] = [START], [START + 1]
    for name in ("gwpy.h5", "pycbc.hdf"):
        np.testing.assert_equal(read_segment_list(tmp_path / name, "H1"), ACTIVE)


@pytest.mark.parametrize("name", ["H1L1V1-SCIENCE-1240368873-12000.xml", "X1-GWPY_TEST_SEGMENTS-0-10.xml.gz"])
def test_real_segment_files_agree_with_gwpy(shared_data, name):
    flags = DataQualityDict.read(path := str(shared_data / "formats" / name), format="ligolw")
    for detector in {each.ifo for each in flags.values()}:
        active = SegmentList(part for each in flags.values() if each.ifo == detector for part in each.active)
        assert len(active) and read_segment_list(path, detector).tolist() == [
            [float(edge) for edge in part] for part in active.coalesce()
        ]


def test_a_veto_definer_and_damaged_files_are_refused(tmp_path):
    (definer := tmp_path / "definer.xml").write_text(
        '<?xml version="1.0"?><LIGO_LW><Table Name="veto_definer:table"><Column Name="ifo" Type="lstring"/>'
        '<Stream Name="veto_definer:table" Type="Local" Delimiter=",">"H1"</Stream></Table></LIGO_LW>'
    )
    with pytest.raises(UserError, match="veto definer, which names flags but holds none of their times"):
        read_segment_list(definer)
    for suffix in FORMATS:
        flag("L1:A:1", ACTIVE).write(str(path := tmp_path / f"cut.{suffix}"), format=FORMATS[suffix])
        os.truncate(path, path.stat().st_size // 2)
        with pytest.raises(UserError, match=f"cut.{suffix}"):
            read_segment_list(path)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    st.integers(900_000_000, 1_450_000_000),
    st.sampled_from(
        ["%Y-%m-%dT%H:%M:%S", "%Y-%m-%d %H:%M:%S UTC", "%Y-%m-%dT%H:%M:%SZ", "%b %d %Y %H:%M:%S"]
    ),
)
def test_a_date_is_the_gps_time_that_gwpy_gives(gps, form):
    assert load_config(assignments=[f"data.start={from_gps(gps):{form}}"]).data.start == gps


def test_dates_work_in_signals_lists_and_events(tmp_path):
    gps = float(to_gps("2019-04-21 21:38:56.25"))
    signal = "{gps: 2019-04-21T23:38:56.25+02:00, m1: 100, m2: 4, snr: 9}"
    assert (
        load_config(assignments=[f"data.simulation.signals=[{signal}]"]).data.simulation.signals[0].gps == gps
    )
    texts = {
        "blanks.txt": "Locks from 2019-04-01 to 2019-05-01\n2019-04-21 21:38:56.25 2019-04-21 21:39:00\n",
        "commas.csv": 'ifo,start,end\nH1,"2019-04-21T21:38:56.25Z","2019-04-21T21:39:00Z"\n',
        "both.csv": f"{gps},{gps + 3.75},2019-04-21 21:38:56,2019-04-21 21:39:00\n",
        "named.csv": 'start,end\n21 Apr 2019 21:38:56.25,"April 21, 2019 21:39"\n',
        "thousands.csv": "ifo;start;end\nH1;1 239 917 954,25;1 239 917 958\n",
        "list.json": json.dumps([["2019-04-21 21:38:56.25", "2019-04-21 21:39"]]),
    }
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
        assert read_segment_list(tmp_path / name, "H1").tolist() == [[gps, gps + 3.75]]
    (tmp_path / "doubtful.csv").write_text("start,end\n04/05/2019 21:38,04/05/2019 21:39\n")
    with pytest.raises(UserError, match="line 2: .*year first"):
        read_segment_list(tmp_path / "doubtful.csv")
    Path(tmp_path, "events.csv").write_text("name,utc\nA,2019-04-21 21:38:56.25\n")
    assert read_events(tmp_path / "events.csv") == [("A", gps)]
    with pytest.raises(
        UserError, match="data.start: '04/05/2019' is no time. Give GPS seconds, or a UTC date"
    ):
        load_config(assignments=["data.start=04/05/2019"])


def test_one_entry_of_a_mapping_can_be_set_or_dropped(tmp_path):
    (config := tmp_path / "a.yaml").write_text("data: {veto_lists: {H1: a.txt, V1: c.txt}}")
    data = load_config([config], ["data.veto_lists.L1=b.txt", "data.veto_lists.V1=null"]).data
    assert data.veto_lists == {"H1": ("a.txt",), "L1": ("b.txt",)}


@pytest.mark.parametrize(
    "text",
    [
        f"2019-04-21T21:38:12 2019-04-21T21:39:02\n{START} {START + 1}",
        "start,end\n21/04/2019 21:38:12,21/04/2019 21:39:00\n2019-04-21T21:40:12,2019-04-21T21:41:02",
        "peak,start,end\n2019-04-21T21:38:00,2019-04-21T21:38:12,2019-04-21T21:39:02",
        "2019-04-21 23:38:12 2019-04-21 23:39:02 CEST",
        "2019-04-21 23:38:12 2019-04-21 23:39:02 +0200",
        "2019-04-21 09:38:12,2019-04-21 09:39:02 pm",
        "2019-04-21 09:38:12,2019-04-21 09:39:02,PDT",
    ],
)
def test_a_row_of_dates_that_could_be_misread_is_refused(tmp_path, text):
    (tmp_path / "list.csv").write_text(text)
    with pytest.raises(UserError, match="list.csv, line [12]"):
        read_segment_list(tmp_path / "list.csv")


@pytest.mark.parametrize(
    "text",
    [
        f"L1_CBC_CAT2 {START} {START + 1}\nH1_CBC_CAT2 {START + 5} {START + 6}",
        f"{START},{START + 1},L1\n{START + 5},{START + 6},L1-H1",
        f"{START + 5},{START + 5.5},wind\n{START + 5.5},{START + 6},L1_norm_spike",
        f"LLO,{START},{START + 1}\nLHO,{START + 5},{START + 6}",
        json.dumps(
            [{"start": START + 5, "end": START + 6}, {"ifo": "L1", "start": START, "stop": START + 1}]
        ),
    ],
)
def test_a_row_goes_to_the_detector_that_it_names(tmp_path, text):
    (tmp_path / "list").write_text(text)
    assert read_segment_list(tmp_path / "list", "H1").tolist() == [[START + 5, START + 6]]


@pytest.mark.parametrize("suffix", ["json", "hdf5"])
def test_a_flag_of_bad_time_given_as_a_segment_list_is_told(tmp_path, suffix, caplog):
    DataQualityFlag("L1:NOISY:1", ACTIVE, ACTIVE, isgood=False).write(path := tmp_path / f"flag.{suffix}")
    settings = ["data.source=simulation", f"data.start={START}", f"data.end={START + SECONDS}"]
    check_inputs(
        load_config(assignments=[*settings, f"data.segment_lists.L1={path}"]).data, ("H1", "L1"), None
    )
    assert "marks bad time of L1" in caplog.text
    with pytest.raises(UserError, match="no time to H1"):
        check_inputs(
            load_config(assignments=[*settings, f"data.segment_lists={path}"]).data, ("H1", "L1"), None
        )
