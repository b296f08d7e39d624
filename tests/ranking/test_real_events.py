"""The default search on real strain."""

import csv

import numpy as np
import pytest
from gwpy.segments import DataQualityFlag

from imrisearch import tables
from support.gwosc_server import GwoscServer
from support.stages import Search
from support.workflow import command
from testbed.prepared import Treatment, read_event, save

pytestmark = pytest.mark.slow
PAPER_EVENTS = ["GW190421_213856", "GW190503_185404", "GW190720_000836", "GW191230_180458", "GW200128_022011"]


def row_of(path, name):
    with open(path, newline="") as file:
        return next(row for row in csv.DictReader(file) if row["name"].startswith(name))


def search_folder(shared_data, name, out):
    return Search(out, {"data": {"path": str(shared_data / "strain" / name)}}).run()


@pytest.mark.parametrize("name", PAPER_EVENTS)
def test_the_papers_event_comes_first(name, shared_data, tmp_path):
    printed = command(
        "imri-search", "run", "--strain", shared_data / "strain" / name, "--out", tmp_path, "candidates"
    )
    paper, found = (
        row_of(shared_data / "tables/published_candidates.csv", name),
        tables.read_table(tmp_path / "candidates.parquet"),
    )
    assert found["gps"][0] == pytest.approx(float(paper["gps_h1"]), abs=0.25)
    assert found["rho2_H1"][0] + found["rho2_L1"][0] >= 0.9 * (
        float(paper["rho2_h1"]) + float(paper["rho2_l1"])
    )
    assert ("V1" in printed) == any((shared_data / "strain" / name).glob("V-*"))


def test_hdf5_frames_and_the_gwosc_stand_in_give_the_same_candidates(shared_data, tmp_path):
    local = search_folder(shared_data, "GW150914", tmp_path / "hdf5")
    assert local.table("candidates")["gps"][0] == pytest.approx(1126259462.4, abs=0.1)
    frames = search_folder(shared_data, "GW150914-frames", tmp_path / "frames")
    span = {"start": local.chunks[0].start, "end": local.chunks[0].end}
    with GwoscServer((shared_data / "strain/GW150914").iterdir(), {}) as server:
        served = Search(tmp_path / "served", {"data": {"source": "gwosc", **span}})
        command(
            "imri-search",
            "run",
            "--set",
            f"data={served.settings['data']}",
            "--out",
            served.folder,
            "candidates",
        )
        assert server.requests
    np.testing.assert_equal(frames.table("candidates"), local.table("candidates"))
    # By command too, since this process may have compiled its kernels, which then round differently.
    files = tmp_path / "files"
    command("imri-search", "run", "--strain", shared_data / "strain/GW150914", "--out", files, "candidates")
    np.testing.assert_equal(served.table("candidates"), tables.read_table(files / "candidates.parquet"))
    for column in ("gps", "rho2_H1", "rho2_L1", "score"):
        assert served.table("candidates")[column] == pytest.approx(
            local.table("candidates")[column], abs=0.01
        )


@pytest.mark.parametrize("name", ["GW191109_010717", "GW191204_171526"])
def test_a_loud_event_outside_the_paper_comes_first(name, shared_data, tmp_path):
    gps = float(row_of(shared_data / "tables/gwtc_events.csv", name)["gps"])
    assert search_folder(shared_data, name, tmp_path).table("candidates")["gps"][0] == pytest.approx(
        gps, abs=0.25
    )


def test_an_event_in_cat2_time_leads_the_vetoed_table_or_without_the_flag_the_candidates(
    shared_data, tmp_path
):
    search = search_folder(shared_data, "GW200129_065458", tmp_path)
    vetoed, gps = search.table("vetoed"), pytest.approx(1264316116.4, abs=0.25)
    assert (vetoed["gps"][0], vetoed["reason"][0], vetoed["vetoed_in"][0]) == (gps, "cat2", "L1")
    assert search.summary["left_out_s"]["cat2"] == 9
    assert search.rank(ranking={"quality_flags": ["CAT3"]}).table("candidates")["gps"][0] == gps


def test_a_flag_that_vetoes_most_of_the_data_is_said_last_and_at_the_top(shared_data, tmp_path):
    strain = read_event(shared_data, "GW190421_213856")
    folder = save(
        tmp_path / "strain", {name: Treatment(30).apply(each, name, 0) for name, each in strain.items()}
    )
    flag = DataQualityFlag("L1:DCH-SCATTER:1", active=[(1239917930, 1239917960)])
    flag.write(str(tmp_path / "flag.xml"), format="ligolw")
    changes = [
        f"data.veto_lists.L1={tmp_path}/flag.xml",
        "data.start=2019-04-21T21:38:25",
        "report.vetoed_pages=1",
    ]
    words = ["--strain", *sorted(folder.iterdir()), *(word for each in changes for word in ("--set", each))]
    printed = command("imri-search", "run", *words, "--out", tmp_path / "out")
    vetoed = tables.read_table(tmp_path / "out/vetoed.parquet")
    assert (vetoed["gps"][0], vetoed["reason"][0]) == (pytest.approx(1239917954.24, abs=0.1), "veto_list")
    top = (tmp_path / "out/report/index.html").read_text("utf-8").partition("<h2>Found</h2>")[0]
    for text in (top, "".join(printed.splitlines()[-6:])):
        assert "Most of the data given was not searched: only 15 s of 47 s were" in text
        assert "(veto_list, 30 s)" in text and "The band searched there was" in text


def searched_by_command(shared_data, name, out, files, *settings):
    """Return the candidates, and which of them are the named event."""
    words = [word for each in settings for word in ("--set", each)]
    strain = sorted((shared_data / "strain" / name).glob(files))
    command("imri-search", "run", "--strain", *strain, *words, "--out", out, "candidates")
    gps = float(row_of(shared_data / "tables/gwtc_events.csv", name)["gps"])
    found, vetoed = (tables.read_table(out / f"{each}.parquet") for each in ("candidates", "vetoed"))
    assert not np.any(np.abs(vetoed["gps"] - gps) < 0.5)
    return found, np.flatnonzero(np.abs(found["gps"] - gps) < 0.5).tolist()


@pytest.mark.parametrize("name", ["GW200112_155838", "GW190910_112807"])
def test_an_event_that_livingston_saw_alone_comes_first(name, shared_data, tmp_path):
    found, rows = searched_by_command(shared_data, name, tmp_path / "alone", "L-*")
    assert rows == [0] and found["detectors"][0] == "L1" and np.isnan(found["rho2_H1"]).all()
    assert found["ifar_is_extrapolated"][0] and found["false_alarm_probability"][0] > 0.01
    settings = "detectors=[L1, V1]", "singles=true"
    assert searched_by_command(shared_data, name, tmp_path / "with Virgo", "*", *settings)[1] == [0]


@pytest.mark.parametrize(("name", "pair"), [("GW190925_232845", "H1 V1"), ("GW200311_115853", "H1 L1")])
def test_an_event_comes_first_and_once_in_a_search_of_three_detectors(name, pair, shared_data, tmp_path):
    found, rows = searched_by_command(shared_data, name, tmp_path, "*", "detectors=[H1, L1, V1]")
    assert rows == [0] and found["detectors"][0] == pair
    assert pair != "H1 L1" or found["third_detector"][0] > 2
