import gzip

import lalsimulation
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from imrisearch import textfiles
from imrisearch.errors import UserError
from imrisearch.strain import segments
from imrisearch.strain.events import read_events
from imrisearch.strain.lists import read_segment_list
from imrisearch.waveforms.noise_curves import BUILT_IN, load_psd

SEGMENTS = [[1238166018, 1238170549.5], [1238170954, 1238172929]]
EVENTS = [("GW150914", 1126259462.4), ("GW190412", 1239082262.0)]


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (path := tmp_path / "input.txt").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return path

    return save


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_text_is_decoded_however_it_was_saved(saved, encoding):
    content = "name: café\r\nseed: 1\r".encode(encoding)
    for packed in (content, gzip.compress(content)):
        assert textfiles.read_text(saved(packed)) == "name: café\nseed: 1\n"


def test_what_is_no_text_file_is_refused(saved, tmp_path, monkeypatch):
    for path, message in (
        (saved(b"\x89HDF\r\n\x1a\n\0\0\0\0"), "not a text file"),
        (tmp_path, "cannot be read"),
        (tmp_path / "absent", "does not exist"),
    ):
        with pytest.raises(UserError, match=message):
            textfiles.read_text(path)
    monkeypatch.setattr(textfiles, "MAX_BYTES", 100)
    with pytest.raises(UserError, match="above the limit"):
        textfiles.read_text(saved(gzip.compress(b"1" * 1000)))


@pytest.mark.parametrize(
    "text",
    [
        "1238166018 1238170549.5 4531.5\n1238170954\t1238172929  1975",
        "# seg start stop duration\n1 1238170954 1238172929 1975\n0 1238166018 1238170549.5 4531.5 # windy\n",
        "O3a of 2019\n\nstart;end\n1238166018;1238170549,5\n;\n1238170954;1238172929\n",
        'start,end\n"1,238,166,018","1,238,170,549.5"\n"1,238,170,954","1,238,172,929"\n',
        "1.238166018e+09, 1.2381705495e+09\n1.238170954e+09, 1.238172929e+09\n",
        "end,start\n1238170549.5,1238166018\nend,start\n1238172929,1238170954\n",
        'start,end,why\n1238166018,1238170549.5,"wind,\nthen rain"\n1238170954,1238172929,\n',
        "H1 1238166018 1238170549.5\nL1 1238100000 1238200000\nH1 1238170954 1238172929\n",
        '{"id": "H1_DATA", "segments": [[1238166018, 1238170549.5], [1238170954, 1238172929]]}',
    ],
)
def test_a_segment_list_is_read_in_any_form(saved, text):
    assert read_segment_list(saved(text), "H1").tolist() == SEGMENTS


@pytest.mark.parametrize("text", ["", "# nothing was vetoed\n", "start,end\n", "[]"])
def test_a_list_may_be_empty(saved, text):
    assert read_segment_list(saved(text)).shape == (0, 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1238166018 1238170549\n1238170954 1975\n", "line 2.*not a segment"),
        ("1238166018 12381x0549\n1238170954 1238172929\n", "line 1.*not a segment"),
        ("start,end\n#N/A,1238170549\n1238170954,1238172929\n", "line 2.*not a segment"),
        ("start,end,why\nn/a,1238170549,wind\n1238170954,1238172929,rain\n", "line 2.*not a segment"),
        ("1238170549 1238166018\n", "line 1.*ends before it starts"),
        ("1.23817E+09,1.23818E+09\n", "line 1.*rounded"),
        ("<html>Not found</html>\n", "not a segment"),
        ("start,end\n04/05/2019 15:00,04/05/2019 16:00\n", "not a segment"),
        ("L1 1238166018 1238170549\n", "lists only L1"),
        ('{"segments": [[1, 2]]}', "no JSON list"),
    ],
)
def test_a_doubtful_segment_list_is_refused(saved, text, message):
    with pytest.raises(UserError, match=message):
        read_segment_list(saved(text), "H1")


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    st.lists(st.tuples(st.integers(0, 4000), st.integers(1, 4000)), max_size=5),
    st.sampled_from([(" ", "."), ("\t", ","), (",", "."), (";", ","), (" ", ","), (" | ", "."), (", ", ".")]),
    st.booleans(),
)
def test_segments_survive_being_written_out(tmp_path_factory, quarters, style, header):
    rows = [(1.2e9 + start / 4, 1.2e9 + (start + length) / 4, length / 4) for start, length in quarters]
    lines = [("start", "end", "duration")] * header + rows
    path = tmp_path_factory.getbasetemp() / "segments.txt"
    path.write_text(
        "\n".join(style[0].join(str(cell).replace(".", style[1]) for cell in line) for line in lines)
    )
    np.testing.assert_array_equal(read_segment_list(path), segments.union([row[:2] for row in rows]))


def test_real_segment_lists_give_the_known_coincident_time(shared_data):
    for run, days in (("o3a", 106.8), ("o3b", 96.4), ("o4a", 127.2)):
        lists = [read_segment_list(shared_data / "segments" / f"{run}_{name}.txt") for name in ("H1", "L1")]
        assert segments.total(segments.intersect(*lists)) / 86400 == pytest.approx(days, abs=0.05)


@pytest.mark.parametrize(
    "text",
    [
        "name,gps\nGW190412,1239082262\nGW150914,1126259462.4\n",
        "Events by name and GPS\nGPS time (s);Name\n1126259462,4;GW150914\n;\n1239082262;GW190412\n",
        "id,commonName,GPS\nGW150914-v3,GW150914,1126259462.4\nGW190412-v4,GW190412,1239082262.0\n",
        'name,note,gps\nGW150914,"first,\nand loud",1126259462.4\nGW190412,,1239082262\n',
        "# name gps\nGW150914  1126259462.4\nGW190412  1239082262\n",
        "GW150914\t1126259462.4\nGW190412\t1239082262\n",
    ],
)
def test_an_event_list_is_read_in_any_form(saved, text):
    assert read_events(saved(text)) == EVENTS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,gps\nGW150914,2015-09-14\n", "line 2.*GPS seconds"),
        ("name,gps\nGW150914,1126259462,4\n", "line 2.*3 cells"),
        ("name,gps\nGW150914,1.12626E+09\n", "rounded"),
        ('name,gps,note\nGW150914,1126259462.4,"loud\nGW190412,1239082262,\n', "never closed"),
        ("name,gps_h1,gps_l1\nGW150914,1126259462.4,1126259462.4\n", "more than one column"),
        ("name,mass\nGW150914,65\n", "no header"),
    ],
)
def test_a_doubtful_event_list_is_refused(saved, text, message):
    with pytest.raises(UserError, match=message):
        read_events(saved(text))


def test_the_real_event_list_is_read_whole(shared_data):
    events = read_events(shared_data / "tables" / "gwtc_events.csv")
    assert (len(events), events[0]) == (90, EVENTS[0])


@pytest.mark.parametrize(
    "text",
    [
        "10 1e-21\n1000 1e-23\n",
        "0 0\n10 1e-42\n1000 1e-46\n2000 inf\n",
        "Frequency [Hz];ASD [1/√Hz]\n1000,0;1,0E\u221223\n10,0;1,0E-21\n",
        ",0,1\n0,10,1e-21\n1,1000,1e-23\n",
        "10,0;1.000e-21\n1000,0;1.000e-23\n",
        ",f,asd\n0,10,1e-21\n1,1000,1e-23\n",
        "% asd f\n1.0D-21 10\n1.0D-23 1000\n",
    ],
)
def test_a_curve_is_read_as_asd_or_psd_and_joined_by_a_power_law(saved, text):
    psd = load_psd(saved(text))(np.array([0, 9.9, 10, 100, 1000, 1001], np.float32))
    np.testing.assert_allclose(psd, [np.inf, np.inf, 1e-42, 1e-44, 1e-46, np.inf], rtol=1e-12)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("10 1e-21 2e-21\n1000 1e-23 2e-23\n", "line 1.*not two numbers"),
        ("10 1e-21\n100 n/a\n1000 1e-23\n", "line 2"),
        ("f,asd\n,1e-20\n10,1e-21\n1000,1e-23\n", "line 2"),
        ("nan 1e-20\n10 1e-21\n1000 1e-23\n", "frequency that is NaN"),
        ("10 5.0\n1000 1.0\n", "neither an ASD"),
        ("1 -21\n3 -23\n", "logarithms"),
        ("0.01 1e-21\n1 1e-23\n", "frequencies in Hz"),
        ("f asd\n", "holds no noise curve"),
    ],
)
def test_a_doubtful_curve_is_refused(saved, text, message):
    with pytest.raises(UserError, match=message):
        load_psd(saved(text))


def test_built_in_curves_cover_the_band():
    for name in BUILT_IN:
        asd = np.sqrt(load_psd(name)(np.array([1.0, 15.0, 145.0, 480.0])))
        assert (
            asd[0] == np.inf
            and np.isfinite(asd[1:]).all()
            and 1e-24 < asd[2] < (4e-22 if name == "O3-K1" else 2e-23)
        )
    with pytest.raises(UserError, match="neither a file nor one of O3-H1"):
        load_psd("O3")
    analytic = lalsimulation.SimNoisePSDaLIGOZeroDetHighPower(200.0)
    # The design curve was revised upwards from this earlier model, by about a tenth in amplitude.
    assert load_psd("design")(np.array(200.0)) / analytic == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize(
    ("name", "file", "tolerance"),
    [
        ("A+", "AplusDesign", 0.001),
        ("O3-H1", "aligo_O3actual_H1", 0.25),
        ("O3-L1", "aligo_O3actual_L1", 0.25),
    ],
)
def test_built_in_curves_agree_with_the_published_ones(shared_data, name, file, tolerance):
    """The O3 curves are from other days of the run."""
    frequencies, asd = np.loadtxt(shared_data / "asd" / f"{file}.txt").T
    band = (frequencies > 30) & (frequencies < 480)
    assert np.median(np.sqrt(load_psd(name)(frequencies[band])) / asd[band]) == pytest.approx(
        1, abs=tolerance
    )
