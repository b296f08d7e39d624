import numpy as np
import pytest

from imrisearch.conditioning import accounting
from imrisearch.config.model import Config, select
from imrisearch.sensitivity.store import DRAWN, read_signal
from imrisearch.tables import read_table, write_table
from imrisearch.workflow.job import Job
from imrisearch.workflow.stage_table import STAGES
from imrisearch.workflow.stages import draw
from support.campaigns import START, campaign, o3_psds


class QuietData:
    """Stands in for conditioned files in which signals are 1.5 times louder than in O3."""

    def __init__(self, paths):
        pass

    def psd_at(self, detector, gps):
        frequencies = np.arange(0, 512, 0.25)
        return frequencies, o3_psds()[detector](frequencies) / 2.25


def test_a_set_holds_its_part_of_the_chunk_and_holes_stay_live(tmp_path, monkeypatch):
    monkeypatch.setattr(draw, "ConditionedReader", QuietData)
    monkeypatch.setattr(draw, "Campaign", lambda *_: campaign())
    for detector, end in (("H1", 1000), ("L1", 750)):
        reasons = [("searched", START + np.array([[0.0, end]])), ("hole", START + np.array([[500.0, 700]]))]
        write_table(
            tmp_path / detector, accounting.to_table(detector, reasons), accounting.SCHEMA, accounting.KIND
        )
    config = Config(injections={"count": 30, "sets_per_chunk": 2, "model": "IMRPhenomXPHM"})
    output = {"drawn": tmp_path / "drawn.parquet", "signals": tmp_path / "signals.h5"}
    args = {"chunk": {"run": "A", "start": START, "end": START + 1000}, "set": 1, "rate_hz": 0.03}
    draw.run(
        Job(
            {"segments": [tmp_path / "H1", tmp_path / "L1"]},
            output,
            select(config, STAGES["draw"].keys),
            args,
        )
    )

    table = read_table(output["drawn"], DRAWN)
    live = table["gps"] < START + 750
    assert 0 < live.sum() < len(live) and table["gps"].min() >= START + 500 and set(table["run"]) == {"A"}
    np.testing.assert_array_equal(table["status"], np.where(live, "ok", "not_live"))
    assert table["optimal_snr"][live] == pytest.approx(1.5 * table["reference_snr"][live], rel=0.02)
    start, values = read_signal(output["signals"], table["injection"][0], "H1")
    assert start < table["gps_H1"][0] <= start + len(values) / 1024 - 1
