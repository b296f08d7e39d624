"""Frames and caches, written by gwpy and LAL."""

import re

import numpy as np
import pytest
from gwpy.timeseries import TimeSeries, TimeSeriesDict

from imrisearch.cli.main import _with_each_strain_named, parser
from imrisearch.cli.options import config_from
from imrisearch.config.load import load_config
from imrisearch.errors import UserError
from imrisearch.strain.chunks import Chunk, plan_chunks
from imrisearch.strain.folder import StrainFolder
from imrisearch.strain.lists import ALL_TIME
from imrisearch.strain.series import Flag, Status
from imrisearch.strain.sources import from_folder
from imrisearch.workflow.inputs import vetoed_time

START, SECONDS = 1239917920, 40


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
    assert len(caplog.records) == 2 and "V1" in caplog.text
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


def test_strain_on_the_command_line_keeps_a_configs_vetoes(tmp_path, caplog):
    (tmp_path / "list.txt").write_text(f"{START} {START + 2}\n")
    (tmp_path / "mine.yaml").write_text("data: {veto_lists: {L1: list.txt}, segment_lists: list.txt}")
    data = config_of("--config", tmp_path / "mine.yaml", "--strain", tmp_path).data
    assert vetoed_time(data, "L1").tolist() == [[START, START + 2]]
    assert not data.segment_lists and "drops the config's data.segment_lists" in caplog.text
