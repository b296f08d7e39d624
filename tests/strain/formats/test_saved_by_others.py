"""Frames, caches, flags and spectra, written by gwpy and LAL or as PyCBC lays them out."""

import gzip
import io
import json
import os
import re
from pathlib import Path

import h5py
import lal
import lalmetaio.series
import numpy as np
import pytest
from gwpy.frequencyseries import FrequencySeries
from gwpy.segments import DataQualityDict, DataQualityFlag, SegmentList
from gwpy.time import from_gps, to_gps
from gwpy.timeseries import TimeSeries, TimeSeriesDict
from hypothesis import given, settings
from hypothesis import strategies as st
from igwn_ligolw import utils

from imrisearch.cli.main import _with_each_strain_named, parser
from imrisearch.cli.options import config_from
from imrisearch.config.load import load_config
from imrisearch.errors import UserError
from imrisearch.strain.chunks import Chunk, plan_chunks
from imrisearch.strain.events import read_events
from imrisearch.strain.folder import StrainFolder
from imrisearch.strain.lists import ALL_TIME, read_segment_list
from imrisearch.strain.series import Flag, Status
from imrisearch.strain.sources import from_folder
from imrisearch.waveforms.noise_curves import curve_points, load_psd
from imrisearch.workflow.inputs import check_inputs, listed_time, vetoed_time

START, SECONDS = 1239917920, 40
ACTIVE = [(START + 3, START + 6.5), (START + 20, START + 21)]


def tone(hz, rate=1024):
    return TimeSeries(
        1e-21 * np.cos(2 * np.pi * hz * np.arange(SECONDS * rate) / rate + 1), t0=START, dt=1 / rate
    )


def vector(usual, *changes):
    values = np.full(16 * SECONDS, usual, "u4")
    for low, high, value in changes:
        values[int(16 * low) : int(16 * high)] = value
    return TimeSeries(values, t0=START, sample_rate=16)


def write(folder, detector, channels, suffix="gwf", tag="TEST"):
    named = TimeSeriesDict({f"{detector}:{name}": series for name, series in channels.items()})
    for name, series in named.items():
        series.name = series.channel = name
    folder.mkdir(exist_ok=True)
    named.write(path := folder / f"{detector[0]}-{detector}_{tag}-{START}-{SECONDS}.{suffix}")
    return path


def read(path, channels=()):
    [strain] = from_folder(path, "H1", Chunk("O3a", START, START + SECONDS), ALL_TIME, channels)
    return strain


def assert_is_tone(strain, hz):
    np.testing.assert_allclose(strain.values[2048:-2048], tone(hz).value[2048:-2048], atol=1e-25)


def config_of(*words):
    return config_from(parser().parse_known_args(_with_each_strain_named(["run", *map(str, words)]))[0])


@pytest.mark.parametrize("suffix", ["gwf", "hdf5"])
def test_data_channels_picks_among_several(tmp_path, suffix):
    for detector in ("H1", "L1"):
        write(tmp_path, detector, {"GDS-CALIB_STRAIN": tone(50), "GDS-CALIB_STRAIN_CLEAN": tone(70)}, suffix)
    with pytest.raises(UserError, match="H1:GDS-CALIB_STRAIN, H1:GDS-CALIB_STRAIN_CLEAN.*data.channels"):
        read(tmp_path)
    choice = (
        "--set",
        "data.channels.H1=GDS-CALIB_STRAIN_CLEAN",
        "--set",
        "data.channels.L1=L1:GDS-CALIB_STRAIN",
    )
    data = config_of("--strain", tmp_path, *choice).data
    assert plan_chunks(data, ("H1", "L1"), 4096) == [Chunk("O3a", START, START + SECONDS)]
    assert_is_tone(read(tmp_path, data.channels.values()), 70)
    with pytest.raises(UserError, match="H1:GDS-TYPO.*H1:GDS-CALIB_STRAIN_CLEAN.*data.channels"):
        StrainFolder(tmp_path, ["H1:GDS-TYPO", "L1:GDS-CALIB_STRAIN"]).survey(("H1", "L1"), ALL_TIME)
    with pytest.raises(UserError, match="L1:GDS-CALIB_STRAIN is no channel of H1"):
        load_config(assignments=["data.channels.H1=L1:GDS-CALIB_STRAIN"])


@pytest.mark.parametrize("suffix", ["gwf", "hdf5"])
@pytest.mark.parametrize("dq", [vector(7, (8.5, 8.6, 5)), vector(0, (8.5, 8.6, 2))], ids=["passes", "marks"])
def test_state_and_dq_vectors_are_honoured(tmp_path, suffix, dq):
    state = vector(0x1FF, (4, 6, 0x1BF), (30.5, 35, 0x1FD), (35, 40, 0))
    channels = {"GDS-CALIB_STRAIN": tone(50), "GDS-CALIB_STATE_VECTOR": state, "DMT-DQ_VECTOR": dq}
    strain = read(write(tmp_path, "H1", channels, suffix))
    assert strain.status.tolist() == [Status.GOOD] * 30 + [Status.NOT_OBSERVING] * 10
    flagged = {second: flag for second, flag in enumerate(strain.flags) if flag}
    assert flagged == {4: Flag.HARDWARE_INJECTION, 5: Flag.HARDWARE_INJECTION, 8: Flag.CAT2}


def test_a_state_vector_without_injection_bits_marks_no_injection(tmp_path):
    strain = read(write(tmp_path, "H1", {"Hrec_hoft": tone(50), "DQ_ANALYSIS_STATE_VECTOR": vector(3)}))
    assert not strain.status.any() and not strain.flags.any()


def test_a_dq_vector_of_zeros_flags_nothing_however_short_the_frame(tmp_path):
    short = {"GDS-CALIB_STRAIN": tone(50)[: 4 * 1024], "DMT-DQ_VECTOR": vector(0)[: 4 * 16]}
    strain = read(write(tmp_path, "H1", short))
    assert np.sum(strain.status == Status.GOOD) == 4 and not strain.flags.any()
    short["DMT-DQ_VECTOR"] = vector(6, (0, 3, 0))[: 4 * 16]
    assert np.flatnonzero(read(write(tmp_path / "overflow", "H1", short)).flags).tolist() == [0, 1, 2]


@pytest.mark.parametrize("suffix", ["gwf", "hdf5"])
def test_gwoscs_mask_is_honoured_as_a_channel(tmp_path, suffix):
    mask = vector(127, (10, 15, 125))[::16]
    strain = read(write(tmp_path, "H1", {"GWOSC_STRAIN": tone(50), "GWOSC_DQMASK": mask}, suffix))
    assert np.flatnonzero(strain.status == Status.CAT1).tolist() == list(range(10, 15))


@pytest.mark.parametrize("suffix", ["gwf", "hdf5"])
def test_an_auxiliary_channel_never_replaces_the_strain(tmp_path, suffix, caplog):
    write(tmp_path, "H1", {"CAL-DELTAL_EXTERNAL_DQ": tone(70, 512) * 1e4}, suffix, "AUX")
    write(tmp_path, "H1", {"DMT-STRAIN_BLRMS": vector(1) * 1e-20}, suffix, "SLOW")
    write(tmp_path, "H1", {"GDS-CALIB_STATE_VECTOR": vector(3)}, suffix, "STATE")
    (tone(30) * 1e22).write(tmp_path / "snr.h5", path="snr")
    (tmp_path / "V-V1_UNUSED-1200000000-32.h5").write_bytes(b"cut short")
    for detector in ("H1", "L1"):
        write(tmp_path, detector, {"GDS-CALIB_STRAIN": tone(50)}, suffix)
    assert_is_tone(read(tmp_path), 50)
    StrainFolder(tmp_path).survey(("H1", "L1"), ALL_TIME)
    assert "no strain for" not in caplog.text and "vector in H-H1_STATE" in caplog.text


def test_time_that_only_another_channel_has_is_told_and_counts_as_given(tmp_path, caplog):
    write(tmp_path, "H1", {"GDS-CALIB_STRAIN": tone(50)[: 10 * 1024]})
    write(tmp_path, "H1", {"GDS-CALIB_STRAIN_AR": tone(50)}, tag="AR")
    write(tmp_path, "L1", {"GDS-CALIB_STRAIN": tone(50)})
    StrainFolder(tmp_path, ["H1:GDS-CALIB_STRAIN"]).survey(("H1", "L1"), ALL_TIME)
    assert re.search("H1 has files but no strain for 29 s.*H1:GDS-CALIB_STRAIN_AR", caplog.text)
    strain = read(tmp_path, ["H1:GDS-CALIB_STRAIN"])
    assert strain.status.tolist() == [Status.GOOD] * 10 + [Status.MISSING_FILE] * 30


@pytest.mark.parametrize("suffix", ["gwf", "hdf5"])
def test_files_without_strain_are_passed_over(tmp_path, suffix):
    others = {"ACC": {"PEM-CS_ACC_Z": tone(30) * 1e22}, "STATE": {"GDS-CALIB_STATE_VECTOR": vector(3)}}
    others["AUX"] = {"ISI-GND_STS_X": tone(20, 256) * 1e20, "DMT-SNSW_EFFECTIVE_RANGE_MPC": vector(120) * 1.0}
    for tag, channels in others.items():
        write(tmp_path, "H1", channels, suffix, tag)
    with pytest.raises(UserError, match="No strain was found in H-H1_ACC.*H1:PEM-CS_ACC_Z"):
        StrainFolder(tmp_path).survey(("H1", "L1"), ALL_TIME)
    write(tmp_path, "H1", {"GDS-CALIB_STRAIN": tone(50), "DMT-STRAIN_RMS": vector(1) * 1e-20}, suffix)
    assert_is_tone(read(tmp_path), 50)


@pytest.mark.parametrize("rate", [512, 600, 1000])
def test_slow_strain_is_resampled(tmp_path, rate):
    assert_is_tone(read(write(tmp_path, "H1", {"STRAIN": tone(240, rate)}, "hdf5")), 240)


def test_strain_may_be_given_as_files_caches_and_lists(tmp_path):
    frames = [write(tmp_path / "my frames", each, {"STRAIN": tone(50)}) for each in ("H1", "L1")]
    texts = {
        "data.lcf": [f"{p.name[0]} TEST {START} {SECONDS} file://localhost{p}" for p in frames],
        "quoted.cache": [f"{p.name[0]} TEST {START} {SECONDS} {p.as_uri()}" for p in frames],
        "data.ffl": [f"{p}\t{START} {SECONDS} 0 0" for p in frames],
        "relative.txt": ["# the event", *(f"my frames/{p.name}\r" for p in frames)],
    }
    for name, lines in texts.items():
        (tmp_path / name).write_text("\n".join(lines))
    ways = [[tmp_path / name] for name in texts] + [frames, [frames[0], "--strain", frames[0].parent]]
    for words in ways:
        data = config_of("--strain", *words).data
        assert plan_chunks(data, ("H1", "L1"), 4096) == [Chunk("O3a", START, START + SECONDS)]
        assert_is_tone(read(data.path), 50)


@pytest.mark.parametrize(
    ("line", "said"),
    [("H T 1 2 osdf:///igwn/H-T-1-2.gwf", "not on this machine"), ("lost.gwf", "no strain file .*lost.gwf")],
)
def test_a_bad_line_of_a_cache_is_named(tmp_path, line, said):
    (tmp_path / "data.lcf").write_text(f"# frames\n{line}\n")
    with pytest.raises(UserError, match=f"data.lcf, line 2: .*{said}"):
        StrainFolder(tmp_path / "data.lcf")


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


def test_strain_on_the_command_line_keeps_a_configs_vetoes(tmp_path, caplog):
    (tmp_path / "list.txt").write_text(f"{START} {START + 2}\n")
    (tmp_path / "mine.yaml").write_text("data: {veto_lists: {L1: list.txt}, segment_lists: list.txt}")
    data = config_of("--config", tmp_path / "mine.yaml", "--strain", tmp_path).data
    assert vetoed_time(data, "L1").tolist() == [[START, START + 2]]
    assert not data.segment_lists and "drops the config's data.segment_lists" in caplog.text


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
