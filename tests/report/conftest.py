import csv
import json
import shutil

import numpy as np
import pytest

from imrisearch import tables
from imrisearch.config.data import SIMULATION_START
from support.reports import HOSTILE, add_campaign, add_studies, build_report, write_plain
from support.workflow import command, write_config


@pytest.fixture(scope="session")
def searched(tmp_path_factory):
    """A real, small search of three signals: a new one, a known one with a hostile name, and a vetoed one."""
    folder = tmp_path_factory.mktemp("searched")
    new, known, vetoed = (SIMULATION_START + each for each in (24.25, 48.5, 72.75))
    with open(folder / "events.csv", "w", newline="") as file:
        csv.writer(file).writerows([("name", "gps"), (HOSTILE, known)])
    (folder / "vetoes.txt").write_text(f"{int(vetoed) - 1} {int(vetoed) + 2}\n")
    signals = [{"gps": gps, "m1": 120, "m2": 5, "snr": 16} for gps in (new, known, vetoed)]
    settings = {
        "name": HOSTILE,
        "known_events": "events.csv",
        "data": {
            "end": SIMULATION_START + 96,
            "veto_lists": {"L1": "vetoes.txt"},
            "simulation": {"gaussian": True, "signals": signals},
        },
        "ranking": {"vetoes": "hard"},
        "report": {"candidate_pages": 1, "known_event_pages": 1, "vetoed_pages": 1},
    }
    config = write_config(folder / "search.yaml", settings)
    command("imri-search", "run", "--config", config, "--out", "out", "--cores", 1, cwd=folder)
    return folder / "out"


@pytest.fixture(scope="session")
def complete(searched, tmp_path_factory):
    """The same search with made-up injections, studies and a second run, so that its report has it all."""
    out = shutil.copytree(searched, tmp_path_factory.mktemp("complete") / "out")
    summary = json.loads((out / "summary.json").read_text())
    summary["runs"]["second"] = summary["runs"]["simulation"]
    (out / "summary.json").write_text(json.dumps(summary))
    shutil.copytree(out / "work/main/ranked/simulation", out / "work/main/ranked/second")
    # Two weak rows, so that there is a table to sort whatever the noise gave.
    found = tables.read_table(out / "candidates.parquet")
    weak = tables.take(found, np.flatnonzero(found["known_event"] == "")[[0, 0]])
    weak |= {"gps": weak["gps"] + [7, 14], "score": np.float32([-90, -100]), "ifar_yr": np.full(2, 1e-6)}
    write_plain(out / "candidates.parquet", tables.concatenate([found, weak]), "candidates")
    add_campaign(out)
    add_studies(out)
    build_report(out, injections={"count": 2000})
    return out
