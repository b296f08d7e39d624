"""What the workflow does with strain that lacks a detector, and a whole network search by command."""

import json
import logging
from dataclasses import asdict

import numpy as np
import pytest

import imrisearch
from imrisearch.config.load import load_config
from imrisearch.config.model import select
from imrisearch.errors import UserError
from imrisearch.strain.chunks import Chunk
from imrisearch.strain.gwosc import open_data
from imrisearch.strain.series import Status
from imrisearch.strain.store import StrainReader
from imrisearch.workflow.inputs import config_keys
from imrisearch.workflow.job import Job
from imrisearch.workflow.prepare import lay_out, locate_files
from imrisearch.workflow.stages import strain
from imrisearch.workflow.wiring import Wiring
from support.gwosc_server import GwoscServer
from support.workflow import command
from testbed.searching import START
from testbed.strain_files import ALL_GOOD, T0, white, write_gwosc


def layout_of(folder, held, *changes):
    for detector, offset in held.items():
        write_gwosc(folder / "strain", detector, T0 + offset, white(32))
    config = locate_files(load_config([], [f"data.path={folder / 'strain'}", *changes]), folder / "out")
    return lay_out(config, folder / "event.json")


@pytest.mark.parametrize(("held", "detectors"), [("L1", ("H1", "L1")), ("V1", ("V1",))])
def test_one_detectors_strain_is_searched_for_singles(held, detectors, tmp_path, caplog):
    with caplog.at_level(logging.WARNING):
        config = layout_of(tmp_path, {held: 0}).config
    assert (config.detectors, config.singles) == (
        detectors,
        True,
    ) and "None can be a detection" in caplog.text


def test_a_mirror_that_lacks_a_ligo_detector_is_refused_and_one_that_lacks_virgo_is_not(tmp_path, caplog):
    changes = "data.runs=[O3a]", "detectors=[H1, L1, V1]", "singles=true"
    with pytest.raises(UserError, match="no H1 strain of O3a"):
        layout_of(tmp_path, {"L1": 0}, *changes)
    with caplog.at_level(logging.WARNING):
        assert layout_of(tmp_path, {"H1": 0}, *changes).seconds == 32
    assert "no V1 strain of O3a" in caplog.text


def test_files_of_different_times_need_singles(tmp_path):
    held = {"H1": 0, "L1": 5000}
    with pytest.raises(UserError, match="do not overlap.*set singles: true"):
        layout_of(tmp_path, held)
    [chunk] = layout_of(tmp_path, held, "singles=true").chunks
    assert (chunk.start, chunk.end) == (T0, T0 + 5032)


def test_turning_singles_on_filters_nothing_again(tmp_path):
    plain, more = (
        Wiring(layout_of(tmp_path, {"H1": 0, "L1": 0}, f"singles={on}")) for on in ("false", "true")
    )
    for stage in ("condition", "filter", "train", "pair", "rank"):
        before, after = (each.params(stage)["settings"]({}) for each in (plain, more))
        assert (before == after) == (stage not in ("pair", "rank"))


@pytest.mark.parametrize(
    ("detector", "singles", "fetched"), [("H1", True, 2), ("H1", False, 1), ("V1", True, 1)]
)
def test_a_file_is_fetched_if_its_detector_is_searched_in_it(
    detector, singles, fetched, tmp_path, monkeypatch
):
    monkeypatch.setattr(open_data, "FILE_S", 16)
    slots = {"H1": (0, 1), "V1": (1, 2)}
    files = [
        write_gwosc(tmp_path, name, T0 + 16 * slot, white(16), quality=ALL_GOOD)
        for name in slots
        for slot in slots[name]
    ]
    data = {"source": "gwosc", "start": T0, "end": T0 + 48}
    config = load_config([], [f"data={json.dumps(data)}", "detectors=[H1, L1, V1]", f"singles={singles}"])
    with GwoscServer(files) as server:
        args = {
            "detector": detector,
            "chunk": asdict(Chunk("O3a", T0, T0 + 48)),
            "download": {"url": server.url},
        }
        settings = select(config, [*config_keys(config.data), "singles"])
        strain.run(Job({}, {"strain": tmp_path / "out.h5"}, settings, args))
    status = StrainReader([tmp_path / "out.h5"]).states(T0, T0 + 48)[0]
    assert np.sum(status == Status.GOOD) == 16 * fetched
    assert np.sum(status == Status.NOT_COINCIDENT) == 16 * (2 - fetched)


@pytest.mark.slow
@pytest.mark.parametrize("detectors", [["V1", "H1", "L1", "K1"], ["L1"]])
def test_a_network_gives_limits_and_a_report_by_set_of_detectors(detectors, tmp_path):
    observing = {"H1": (0, 160), "L1": (64, 384), "V1": (0, 256), "K1": (96, 128)}
    for name, span in observing.items():
        np.savetxt(tmp_path / name, START + np.array([span]), "%d")
    settings = {
        "detectors": detectors,
        "singles": True,
        "data": {"end": START + 384, "segment_lists": {name: str(tmp_path / name) for name in observing}},
        "injections": {
            "count": 40,
            "model": "IMRPhenomXPHM",
            "mixture": {"focus_m1": [100], "focus_inverse_q": [20]},
        },
        "rates": {"m1_source": [100], "inverse_q": [20], "width": 0.3},
        "report": {"candidate_pages": 3, "vetoed_pages": 1},
    }
    if len(detectors) > 1:
        settings["injections"] |= {"compare_22": True, "second_model": "IMRPhenomTPHM", "count": 24}
    (tmp_path / "network.yaml").write_text(json.dumps(settings))
    printed = command("imri-search", "run", "--config", tmp_path / "network.yaml", "--out", tmp_path / "out")
    results = imrisearch.load_results(tmp_path / "out")
    # The demo's first signal falls where L1 observes alone.
    assert results.candidates["gps"][0] == pytest.approx(START + 300.25, abs=0.1)
    assert results.candidates["detectors"][0] == "L1" and "never a detection" in printed
    assert imrisearch.cogwheel_event(results, START + 300.25).detector_names == ("L",)
    sets, rates = results.rates_summary["detector_sets"], results.rates
    assert sum(each["live_days"] for each in sets.values()) * 86400 == pytest.approx(
        results.summary["live_time_s"]
    )
    parts = [rates[f"vt_with_{on.replace(' ', '_')}_gpc3_yr"] for on in sets]
    assert sum(parts) == pytest.approx(rates["vt_gpc3_yr"]) and rates["vt_gpc3_yr"][0] > 0
    assert results.rates_summary["detection"]["significant"] == 0
    pages = {each.stem: each.read_text("utf-8") for each in (tmp_path / "out/report").glob("*.html")}
    assert (
        "VT by the detectors that were observing" in pages["sensitivity"] and "live: L1" in pages["quality"]
    )
    assert "nan" not in (tmp_path / "out/report/new-candidates.tex").read_text()
    assert "Nothing to be done" in command(
        "imri-search", "run", "--config", tmp_path / "network.yaml", "--out", tmp_path / "out", "-n"
    )
