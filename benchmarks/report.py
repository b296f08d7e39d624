"""Time the report at the size of O3. Run as `python benchmarks/report.py results/demo`.

The search in that folder, which needs injections, is copied and padded out with repeats of its own files and
rows. The numbers in the resulting report mean nothing.
"""

import json
import resource
import shutil
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pyarrow.parquet as pq

from imrisearch import tables
from imrisearch.bank.store import read_record, write_record
from imrisearch.conditioning import accounting
from imrisearch.filtering import triggers
from imrisearch.ranking.model import RankingModel
from imrisearch.ranking.significance import EXACT_RANKS, Tail

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.reports import build_report  # noqa: E402

CHUNKS, CHUNK_S, PIECE_S, HOLE_EVERY_S, BANKS = 240, 2**17, 2048, 60, 12
ROWS, BACKGROUND_ROWS = 100_000, 10**8


def repeat_rows(path: Path) -> None:
    table = pq.read_table(path)
    if len(table):
        pq.write_table(table.take(np.arange(ROWS) % len(table)), path)


def add_chunk(out: Path, name: str, start: int, detector: str) -> None:
    """Write a chunk's segments, and of its conditioned pieces the parts that the report reads."""
    holes = np.arange(start, start + CHUNK_S - 3, HOLE_EVERY_S)[:, None] + [0, 2.5]
    table = accounting.to_table(detector, [("searched", np.array([start, start + CHUNK_S])), ("hole", holes)])
    tables.write_table(out / f"work/segments/{detector}/{name}.parquet", table, accounting.SCHEMA, "segments")
    folder = out / "work/conditioned" / detector
    with h5py.File(min(folder.iterdir())) as real, h5py.File(folder / f"{name}.h5", "w") as file:
        file.attrs.update(real.attrs)
        psd = next(iter(real.values()))["whitener.psd"][()]
        for first in range(start, start + CHUNK_S, PIECE_S):
            file[f"{first}/searched"] = [first, first + PIECE_S]
            file[f"{first}/whitener.psd"] = psd
            psd = file[f"{first}/whitener.psd"]


def pad_out(out: Path) -> None:
    summary = json.loads((out / "summary.json").read_text())
    *_, last = summary["runs"].values()
    trigger = tables.take(tables.read_table(next(out.glob("work/main/triggers/*/*.parquet"))), slice(1))
    groups = [trigger] * (2 * CHUNK_S // PIECE_S)
    tables.write_table(out / "triggers.parquet", groups, triggers.SCHEMA, triggers.KIND)
    for start in range(int(last["end"]), int(last["end"]) + CHUNKS * CHUNK_S, CHUNK_S):
        name = f"{last['run']}-{start}-{CHUNK_S}"
        for detector in summary["detectors"]:
            add_chunk(out, name, start, detector)
        (folder := out / "work/main/triggers" / name).mkdir()
        for bank in range(BANKS):
            (folder / f"{bank}.parquet").symlink_to(out / "triggers.parquet")
    last["end"] += CHUNKS * CHUNK_S
    tables.write_json(out / "summary.json", summary)
    for name in ("candidates", "vetoed", "injections", "work/22/injections"):
        if (path := out / f"{name}.parquet").exists():
            repeat_rows(path)
    ranks = np.union1d(
        np.arange(1, EXACT_RANKS), np.geomspace(EXACT_RANKS, BACKGROUND_ROWS, 7000).astype(int)
    )
    for path in out.glob("work/main/ranked/*/model.npz"):
        write_record(path, replace(read_record(path, RankingModel), tail=Tail(15 - 2 * np.log(ranks), ranks)))


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        unread = shutil.ignore_patterns(".snakemake", "strain", "pairs", "scored", "injections", "report")
        out = shutil.copytree(sys.argv[1], Path(folder, "out"), ignore=unread)
        pad_out(out)
        start = time.process_time()
        build_report(out)
        pages, figures = (len(list(out.glob(each))) for each in ("report/*.html", "report/figures/*.pdf"))
        print(
            f"{CHUNKS} chunks, {ROWS} candidates and injections: {pages} pages and {figures} figures in "
            f"{time.process_time() - start:.0f} s of CPU, "
            f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB at the peak"
        )


if __name__ == "__main__":
    main()
