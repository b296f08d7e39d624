import gzip
import shutil

import h5py
import lal
import lalframe
import numpy as np
import pytest

from imrisearch.errors import UserError
from imrisearch.strain import folder as folder_module
from imrisearch.strain import segments
from imrisearch.strain.resampling import to_analysis_rate
from imrisearch.strain.series import SAMPLE_RATE, Flag, Status
from testbed.strain_files import ALL_GOOD, T0, run_strain_stage, white, write_gwosc

# The rounding of float32, relative to the size of the test strain.
ROUNDING = 1e-6 * 1e-21


@pytest.fixture
def folder(tmp_path):
    """A folder that holds only the second detector's data."""
    write_gwosc(tmp_path / "strain", "L1", T0, white(40, 1024), 1024)
    return tmp_path / "strain"


def stored(folder, **options):
    return run_strain_stage(folder.parent / "out", path=folder, **options)


def spans(strain, status):
    return (segments.runs(strain.status == status, strain.start) - T0).tolist()


def seconds(strain, low, high):
    return strain.values[(T0 + low - strain.start) * SAMPLE_RATE : (T0 + high - strain.start) * SAMPLE_RATE]


def tones(times):
    return 1e-21 * sum(np.cos(2 * np.pi * frequency * times + 1) for frequency in (17, 61.3, 480))


def write_pycbc(path, start, values, rate, name="data"):
    with h5py.File(path, "a") as file:
        file.create_dataset(name, data=values).attrs.update(start_time=start, delta_t=1 / rate)


def write_frames(path, start, rate, frame_s=None, **channels):
    duration = len(next(iter(channels.values()))) // rate
    file = lalframe.FrameUFrFileOpen(str(path), "w")
    for first in range(0, duration, frame_s or duration):
        length = frame_s or duration
        frame = lalframe.FrameNew(lal.LIGOTimeGPS(start + first), length, "test", 0, first, 0)
        for name, values in channels.items():
            series = lal.CreateREAL8TimeSeries(
                name, start + first, 0, 1 / rate, lal.StrainUnit, length * rate
            )
            series.data.data = values[first * rate : (first + length) * rate]
            lalframe.FrameAddREAL8TimeSeriesProcData(frame, series)
        lalframe.FrameUFrameHWrite(file, frame)


def write_text(path, start, values, rate):
    header = (
        "Gravitational wave strain for GW190412_R1 for H1 (see http://losc.ligo.org)\n"
        f"This file has {rate} samples per second\nstarting GPS {start} duration {len(values) // rate}"
    )
    np.savetxt(path, values, header=header)


@pytest.mark.parametrize("rate", [1024, 2000, 4096, 16384])
@pytest.mark.parametrize("delay_s", [0, 0.30007])
def test_the_band_is_kept_in_size_and_phase_and_the_rest_removed(folder, rate, delay_s):
    start = T0 + delay_s
    times = (start - T0) + np.arange(36 * rate) / rate
    outside = 1e-18 * np.sin(2 * np.pi * 9.9 * times) + 1e-19 * np.sin(
        2 * np.pi * min(600, rate / 2.03) * times
    )
    write_pycbc(folder / "H1.hdf", start, tones(times) + outside, rate)
    strain = stored(folder)
    assert spans(strain, Status.GOOD) == [[np.ceil(delay_s), 36]]
    # What lies outside the band is a thousand times stronger, and leaks at 130 dB down.
    expected = tones(np.arange(2 * SAMPLE_RATE, 35 * SAMPLE_RATE) / SAMPLE_RATE)
    np.testing.assert_allclose(seconds(strain, 2, 35), expected, rtol=0, atol=1e-24)


def test_the_filter_is_flat_symmetric_and_shorter_than_a_second():
    impulse = np.zeros((10, 4096))
    impulse[5, 0] = 4096 / SAMPLE_RATE
    taps = to_analysis_rate(impulse).ravel()
    gain = np.fft.rfft(np.roll(taps, -4 * SAMPLE_RATE))
    np.testing.assert_allclose(gain[17 * 8 : 480 * 8 + 1], 1, atol=1e-5)
    assert np.abs(gain[: 10 * 8 + 1]).max() < 1e-6
    assert np.abs(taps[np.abs(np.arange(len(taps)) / SAMPLE_RATE - 4) > 0.75]).max() < 1e-12


def test_chunking_changes_no_sample(folder):
    times = np.arange(40 * 4096) / 4096
    write_gwosc(folder, "H1", T0, white(40) + 1e-18 * np.sin(2 * np.pi * 3.3 * times))
    np.testing.assert_allclose(*(seconds(stored(folder, chunk_s=n), 1, 39) for n in (7, 2048)), atol=ROUNDING)


@pytest.mark.parametrize("form", ["float32", "gwpy", "pycbc", "frames", "text", "pieces", "two detectors"])
def test_every_form_gives_the_same_strain(folder, form, caplog):
    values = white(12, 2048)
    path = write_gwosc(folder, "H1", T0, values, 2048)
    expected = stored(folder)
    path.unlink()
    if form == "float32":
        write_gwosc(folder / "deep" / "é r", "H1", T0, values.astype(np.float32), 2048)
    elif form == "gwpy":
        from gwpy.timeseries import TimeSeries

        TimeSeries(values, t0=T0, sample_rate=2048, name="H1:GDS-CALIB_STRAIN").write(folder / "saved.h5")
        TimeSeries(np.ones(16), t0=T0, sample_rate=16, name="H1:DMT-RANGE").write(folder / "range.h5")
    elif form == "pycbc":
        write_pycbc(folder / "strain_h1.HDF", T0, values, 2048)
    elif form == "frames":
        write_frames(folder / "any.gwf", T0, 2048, 4, **{"H1:LOSC-STRAIN": values, "H1:OTHER": 2 * values})
    elif form == "text":
        write_text(folder / f"H-H1_GWOSC_4KHZ_R1-{T0}-12.txt.gz", T0, values, 2048)
    elif form == "pieces":
        for name, low, high in (("c", 0, 4.5), ("a", 4.5, 9.25), ("b", 8, 12), ("copy of b", 8, 12)):
            write_pycbc(folder / f"{name} H1.h5", T0 + low, values[int(low * 2048) : int(high * 2048)], 2048)
    else:
        write_pycbc(folder / "both.hdf", T0, values, 2048, f"H1/{T0}")
        write_pycbc(folder / "both.hdf", T0, white(40, 1024), 1024, f"L1/{T0}")
    (folder / "notes.txt").write_text("H1 was windy\n")
    (folder / "._saved.h5").write_bytes(b"\0\5\26\7")
    (folder / "again").symlink_to(folder)
    with h5py.File(folder / f"H1-PSD-{T0}-12.hdf", "w") as file:
        file.create_dataset("psd", data=np.ones(9)).attrs["delta_f"] = 0.25
    strain = stored(folder)
    np.testing.assert_array_equal(strain.status, expected.status)
    np.testing.assert_allclose(strain.values, expected.values, rtol=0, atol=ROUNDING)
    assert not [record for record in caplog.records if record.name.startswith("imrisearch")]


def test_overlapping_files_that_differ_are_named_and_the_longer_is_used(folder, caplog):
    write_gwosc(folder, "H1", T0, white(12))
    expected = stored(folder)
    other = write_gwosc(folder, "H1", T0 + 2, white(4, seed=1))
    np.testing.assert_array_equal(stored(folder).values, expected.values)
    assert other.name in caplog.text


def test_a_change_of_rate_is_not_joined(folder):
    write_gwosc(folder, "H1", T0, tones(np.arange(10 * 4096) / 4096))
    write_gwosc(folder, "H1", T0 + 10, tones(10 + np.arange(10 * 2048) / 2048), 2048)
    for chunk_s in (2048, 1):
        strain = stored(folder, chunk_s=chunk_s)
        assert spans(strain, Status.GOOD) == [[0, 9], [10, 20]]
        for low, high in ((1, 8), (11, 19)):
            expected = tones(np.arange(low * SAMPLE_RATE, high * SAMPLE_RATE) / SAMPLE_RATE)
            np.testing.assert_allclose(seconds(strain, low, high), expected, rtol=0, atol=1e-25)


def test_every_second_has_its_state(folder):
    quality, injections = np.full(40, ALL_GOOD), np.full(40, 23)
    quality[[3, 5, 7, 8, 9]] = 0, 1, ALL_GOOD - 12, ALL_GOOD - 8, ALL_GOOD - 112
    injections[[3, 11, 12]] = 0, 22, 7
    write_gwosc(folder, "H1", T0, white(40), quality=quality, injections=injections)
    (folder / "listed.txt").write_text(f"{T0} {T0 + 30.5}\n{T0 + 35} {T0 + 99}\n")
    (folder / "vetoed.txt").write_text(f"{T0 + 20.9} {T0 + 21.1}\n")
    strain = stored(
        folder, segment_lists={"H1": folder / "listed.txt"}, veto_lists={"H1": folder / "vetoed.txt"}
    )
    assert spans(strain, Status.NO_DATA) == [[3, 4]]
    assert spans(strain, Status.CAT1) == [[5, 6]]
    assert spans(strain, Status.OUTSIDE_SEGMENT_LIST) == [[30, 35]]
    assert {second: flag for second, flag in enumerate(strain.flags) if flag} == {
        7: Flag.CAT2 | Flag.CAT3,
        8: Flag.CAT3,
        11: Flag.HARDWARE_INJECTION,
        20: Flag.VETO_LIST,
        21: Flag.VETO_LIST,
    }
    np.testing.assert_array_equal(strain.values.reshape(40, -1).any(axis=1), strain.status == Status.GOOD)


def test_nan_and_zeros_in_good_time_are_left_out_with_a_warning(folder, caplog):
    values = white(40)
    write_gwosc(folder, "H1", T0, values)
    clean = stored(folder)
    values[10 * 4096 + 5 : 12 * 4096 + 1] = np.nan
    values[20 * 4096 : 22 * 4096 + 1000] = 0
    write_gwosc(folder, "H1", T0, values)
    strain = stored(folder)
    assert spans(strain, Status.NOT_FINITE) == [[10, 13]]
    assert spans(strain, Status.ALL_ZERO) == [[20, 23]]
    assert f"H1 strain from GPS {T0 + 10} to {T0 + 13} is not finite" in caplog.text
    assert f"H1 strain from GPS {T0 + 20} to {T0 + 23} is zero" in caplog.text
    for span in ((0, 9), (14, 19), (24, 40)):
        np.testing.assert_allclose(seconds(strain, *span), seconds(clean, *span), rtol=0, atol=ROUNDING)


def test_a_file_missing_from_a_mirror_is_reported_and_not_bridged(folder, caplog):
    paths = [write_gwosc(folder, "H1", T0 + start, white(10, seed=start)) for start in (0, 10, 20, 30)]
    whole = stored(folder)
    paths[1].unlink()
    assert spans(stored(folder), Status.NO_DATA) == [[10, 20]]
    (folder / "data.txt").write_text(f"{T0} {T0 + 40}\n")
    strain = stored(folder, segment_lists={"H1": folder / "data.txt"})
    assert spans(strain, Status.MISSING_FILE) == [[10, 20]]
    assert f"GPS {T0 + 10} to {T0 + 20} should exist" in caplog.text
    np.testing.assert_allclose(seconds(strain, 21, 40), seconds(whole, 21, 40), rtol=0, atol=ROUNDING)


def test_channel_and_rate_come_from_the_frame_file(folder):
    path, values = folder / "frame.gwf", tones(np.arange(4 * 16384) / 16384)
    write_frames(path, T0, 16384, **{"H1:GWOSC-16KHZ_R1_STRAIN": values})
    np.testing.assert_allclose(seconds(stored(folder), 1, 3), values[16384:-16384:16], rtol=0, atol=1e-25)
    for rate, channels, held in (
        (16384, ["H1:ASC-X", "H1:ASC-Y"], "channels there: H1:ASC-X, H1:ASC-Y"),
        (16384, ["H1:STRAIN_C00", "H1:STRAIN_C01"], "H1:STRAIN_C00, H1:STRAIN_C01.*data.channels"),
        (256, ["H1:LOSC-STRAIN"], "H1:LOSC-STRAIN at 256 Hz"),
    ):
        write_frames(path, T0, rate, **dict.fromkeys(channels, values[: 4 * rate]))
        with pytest.raises(UserError, match=held):
            stored(folder)


@pytest.mark.parametrize("suffix", ["hdf5", "gwf", "txt.gz"])
@pytest.mark.parametrize("harm", ["cut", "page", "empty"])
def test_a_damaged_file_stops_the_run_before_any_job(folder, suffix, harm, capfd):
    path = write_gwosc(folder, "H1", T0, white(4)).rename(folder / f"H-H1_GWOSC_4KHZ_R1-{T0}-4.{suffix}")
    if suffix == "gwf":
        write_frames(path, T0, 4096, **{"H1:LOSC-STRAIN": white(4)})
    elif suffix == "txt.gz":
        write_text(path, T0, white(4), 4096)
    path.write_bytes(
        {"cut": path.read_bytes()[:-9000], "page": b"<html>Not found</html>", "empty": b""}[harm]
    )
    with pytest.raises(UserError, match=f"{path.name} is cut short, damaged or not the kind"):
        stored(folder)
    assert not (folder.parent / "out").exists()
    assert not capfd.readouterr().err


def test_text_with_fewer_values_than_promised_is_refused(folder):
    write_text(path := folder / "H1.txt.gz", T0, white(2, 1024), 1024)
    path.write_bytes(b"\n".join(gzip.decompress(path.read_bytes()).split(b"\n")[:1003]))
    with pytest.raises(UserError, match="1000 values where its header promises 2048"):
        stored(folder)


def test_a_folder_that_allows_no_search_says_why(folder):
    with pytest.raises(UserError, match="strain of L1 only.*Add H1"):
        stored(folder)
    path = write_gwosc(folder, "H1", T0 + 40, white(4))
    with pytest.raises(UserError, match=f"do not overlap.*H1 has 4 s between GPS {T0 + 40}"):
        stored(folder)
    path.rename(path := folder / f"H-H1_GWOSC_4KHZ_R1-{T0}-4.hdf5")
    with pytest.raises(UserError, match="not what its name says"):
        stored(folder)
    path.unlink()
    write_pycbc(path := folder / "unnamed.hdf", T0, 1e21 * white(4), 4096)
    with pytest.raises(UserError, match="which detector"):
        stored(folder)
    path.rename(folder / "H1.hdf")
    with pytest.raises(UserError, match="neither whitened nor rescaled"):
        stored(folder)
    shutil.rmtree(folder)
    with pytest.raises(UserError, match="does not exist"):
        stored(folder, start=T0, end=T0 + 9)
    folder.mkdir()
    with pytest.raises(UserError, match="holds no strain files"):
        stored(folder)
    with pytest.raises(UserError, match="that it is mounted"):
        stored(folder, start=T0, end=T0 + 9)


def test_only_the_files_of_a_chunk_are_opened_in_a_mirror(folder):
    write_gwosc(folder, "H1", T0, white(8))
    for slot in range(1, folder_module.MAX_OPENED + 1):
        (folder / f"H-H1_GWOSC_O3a_4KHZ_R1-{T0 + 4096 * slot}-4096.hdf5").touch()
    (folder / "frames").mkdir()
    for name in (f"H-H1_GWOSC_O3a_4KHZ_R1-{T0}-8.gwf", f"H-H1_AUX_AR1-{T0}-64.gwf"):
        (folder / "frames" / name).touch()
    assert spans(stored(folder), Status.GOOD) == [[0, 8]]


def test_results_inside_the_folder_are_not_taken_for_strain(folder):
    write_gwosc(folder, "H1", T0, white(8))
    first, second = (run_strain_stage(folder / "results", path=folder) for _ in range(2))
    np.testing.assert_array_equal(first.values, second.values)


@pytest.mark.parametrize("detector", ["H1", "L1"])
def test_real_frames_and_hdf5_give_the_same_strain(shared_data, tmp_path, detector):
    hdf5, frames = (
        run_strain_stage(tmp_path, detector, path=shared_data / "strain" / name)
        for name in ("GW150914", "GW150914-frames")
    )
    assert (hdf5.status == Status.GOOD).sum() == 32
    for field in ("start", "values", "status", "flags"):
        np.testing.assert_array_equal(getattr(hdf5, field), getattr(frames, field))


def test_a_real_cat2_flag_covers_the_merger(shared_data, tmp_path):
    strain = run_strain_stage(tmp_path, "L1", path=shared_data / "strain" / "GW200129_065458")
    assert strain.flags[1264316116 - strain.start] & Flag.CAT2
    assert (strain.status == Status.GOOD).all()
