"""Spread a mock's stored tables over the segments of a whole search, as its jobs would have written them.

Each cell of the search takes a random cell of the mock. Its slides are renumbered, so that another one is
zero lag, and its statistics are disturbed, so that no two days are alike.
"""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import h5py
import numpy as np

from imrisearch import seeds, tables
from imrisearch.coincidence import scoring, training
from imrisearch.conditioning import accounting
from imrisearch.ranking.store import read_scored, read_segments, read_training
from imrisearch.sensitivity import recovery, store
from imrisearch.sensitivity.plan import set_span
from imrisearch.strain import segments
from imrisearch.strain.chunks import Chunk
from imrisearch.vetoes.consistency import STATISTICS
from imrisearch.workflow.layout import MAIN, Layout
from testbed.rerank import conditioning_folder, run_config

TIMES = ("event_time", "merger", "leader_time")
PIECE_TIMES = ("start", "searched", "good", "holes", "loud")
# Of each veto statistic from cell to cell, and of each event's coherent score.
STATISTIC_SCATTER, SCORE_SCATTER = 0.03, 1.0


def moved(table, names, shift):
    return table | {name: table[name] + shift for name in names}


@dataclass(frozen=True, eq=False)
class Spreader:
    mock: Path
    layout: Layout
    observing: dict[str, np.ndarray]  # segments by detector

    @property
    def out(self):
        return Path(self.layout.config.out)

    @property
    def cell_s(self):
        return self.layout.config.conditioning.cell_s

    @cache  # noqa: B019
    def mock_span(self):
        [run] = json.loads((self.mock / "summary.json").read_text())["runs"].values()
        return int(run["start"]), int(run["end"])

    @cache  # noqa: B019
    def mock_tables(self, search):
        scored = tables.concatenate(read_scored(sorted(self.mock.glob(f"work/{search}/scored/*/*.parquet"))))
        return (
            tables.take(scored, np.argsort(scored["event_time"], kind="stable")),
            read_training(sorted(self.mock.glob(f"work/{search}/training/*.parquet"))),
            read_segments(sorted(conditioning_folder(self.mock, search).glob("segments/*/*.parquet"))),
        )

    def cells(self, chunk: Chunk):
        """Yield each cell's span in the chunk, how far it lies after its cell of the mock, and its draws."""
        start, end = self.mock_span()
        for cell in range(chunk.start // self.cell_s, -(-chunk.end // self.cell_s)):
            random = seeds.generator(self.layout.config.seed, "rehearsal", cell)
            source = random.integers(-(-start // self.cell_s), end // self.cell_s)
            span = np.clip(np.array([cell, cell + 1]) * self.cell_s, chunk.start, chunk.end)
            yield span, int(cell - source) * self.cell_s, random

    def is_observed(self, times):
        """Say for times by detector, (n, 2), whether both observe."""
        return np.all(
            [segments.contains(own, times[:, k]) for k, own in enumerate(self.observing.values())], 0
        )

    def events(self, scored, span, shift, random):
        settings = self.layout.config.coincidence
        part = moved(
            tables.take(scored, slice(*np.searchsorted(scored["event_time"], span - shift))), TIMES, shift
        )
        half, turn = settings.slides // 2, random.integers(settings.slides)
        slide = (part["slide"].astype(int) + turn) % (2 * half + 1) - half
        for name in ("merger", "leader_time"):
            part[name][slide == 0, 1] -= part["slide"][slide == 0] * settings.slide_step_s
        part = tables.take(part | {"slide": slide}, self.is_observed(part["merger"]))
        part["coherent"] = part["coherent"] + random.normal(0, SCORE_SCATTER, len(part["slide"]))
        return part | {
            name: part[name] * np.float32(random.normal(1, STATISTIC_SCATTER)) for name in STATISTICS
        }

    def write_search(self, search, chunk):
        """Write what `rank` reads of one chunk."""
        scored, signals, states = self.mock_tables(search)
        parts = [self.events(scored, *cell) for cell in self.cells(chunk)]
        for group, banks in enumerate(self.layout.groups):
            path = self.out / f"work/{search}/scored/{chunk.name}/{group}.parquet"
            own = (tables.take(part, np.isin(part["bank"], banks)) for part in parts)
            tables.write_table(path, own, scoring.SCHEMA, scoring.KIND)
        lessons = []
        for k, (detector, observing) in enumerate(self.observing.items()):
            reasons = [("no_data", segments.subtract([chunk.start, chunk.end], observing))]
            listed = {
                name: accounting.spans_of(states, detector, name) for name in sorted(set(states["reason"]))
            }
            for span, shift, _ in self.cells(chunk):
                kept = segments.intersect(observing, span)
                reasons += [(name, segments.intersect(each + shift, kept)) for name, each in listed.items()]
                rows = (signals["detector"] == k) & segments.contains(kept, signals["time"] + shift)
                lessons.append(moved(tables.take(signals, rows), ["time"], shift))
            path = conditioning_folder(self.out, search) / f"segments/{detector}/{chunk.name}.parquet"
            tables.write_table(
                path, accounting.to_table(detector, reasons), accounting.SCHEMA, accounting.KIND
            )
        path = self.out / f"work/{search}/training/{chunk.name}.parquet"
        tables.write_table(path, lessons, training.SCHEMA, training.KIND)

    @cache  # noqa: B019
    def mock_pieces(self, detector):
        """Return the file's attributes, and each piece's file, name, small arrays and other names."""
        pieces = []
        for path in sorted(self.mock.glob(f"work/conditioned/{detector}/*.h5")):
            with h5py.File(path) as file:
                attributes = dict(file.attrs)
                for name, group in file.items():
                    times = {key: group[key][()] for key in PIECE_TIMES}
                    pieces.append((str(path), name, times, set(group) - set(times)))
        return attributes, pieces

    def write_strain(self, chunk):
        """Write what the report reads of one chunk. The strain and the triggers are links into the mock."""
        for detector in self.observing:
            attributes, pieces = self.mock_pieces(detector)
            (folder := self.out / "work/conditioned" / detector).mkdir(parents=True, exist_ok=True)
            with h5py.File(folder / f"{chunk.name}.h5", "w") as file:
                file.attrs.update(attributes)
                for span, shift, _ in self.cells(chunk):
                    for path, name, times, others in pieces:
                        if len(segments.intersect(times["searched"] + shift, span)):
                            group = file.create_group(str(int(name) + shift))
                            group.update({key: values + shift for key, values in times.items()})
                            group.update({key: h5py.ExternalLink(path, f"{name}/{key}") for key in others})
        (folder := self.out / "work/main/triggers" / chunk.name).mkdir(parents=True)
        for group in range(len(self.layout.groups)):
            (folder / f"{group}.parquet").symlink_to(min(self.mock.glob("work/main/triggers/*/*.parquet")))

    @cache  # noqa: B019
    def mock_injections(self, search):
        """Return the mock's injections in live time, and each one's recovered rows."""
        drawn, recovered = (
            tables.concatenate(map(tables.read_table, sorted(self.mock.glob(pattern))))
            for pattern in ("work/injections/*/*.parquet", f"work/{search}/recovered/*/*.parquet")
        )
        drawn = tables.take(drawn, drawn["status"] == store.OK)
        return (
            drawn,
            recovered,
            [np.flatnonzero(recovered["injection"] == each) for each in drawn["injection"]],
        )

    def write_injections(self, chunk, index, searches):
        config, detectors = self.layout.config, list(self.observing)
        start, end = set_span(chunk, index, config.injections.sets_per_chunk)
        random = seeds.generator(config.seed, "rehearsed injections", int(start))
        pool, rate_hz = self.mock_injections(MAIN)[0], self.layout.injection_rate_hz
        picks = random.integers(tables.row_count(pool), size=random.poisson(rate_hz * (end - start)))
        shift = random.uniform(start, end, len(picks)) - pool["gps"][picks]
        drawn = moved(tables.take(pool, picks), ["gps", *(f"gps_{name}" for name in detectors)], shift)
        is_live = self.is_observed(np.column_stack([drawn["gps"]] * 2))
        mock_hz = run_config(self.mock).injections.count / np.ptp(self.mock_span())
        drawn |= {
            "injection": int(start) * 100_000 + np.arange(len(picks)),
            "run": np.full(len(picks), chunk.run, object),
            "draw_density": drawn["draw_density"] * rate_hz / mock_hz,
            "status": np.where(is_live, store.OK, store.NOT_LIVE).astype(object),
        }
        path = self.out / f"work/injections/{chunk.name}/{index}.parquet"
        tables.write_table(path, drawn, store.drawn_schema(detectors), store.DRAWN)
        for search in searches:
            _, recovered, rows = self.mock_injections(search)
            owner = np.repeat(np.flatnonzero(is_live), [len(rows[pick]) for pick in picks[is_live]])
            own = tables.take(
                recovered, np.concatenate([np.empty(0, int), *(rows[pick] for pick in picks[is_live])])
            )
            own = moved(own, ["event_time"], shift[owner]) | {"injection": drawn["injection"][owner]}
            own = moved(own, ["merger", "leader_time"], shift[owner, None])
            own["coherent"] += random.normal(0, SCORE_SCATTER, len(owner))
            path = self.out / f"work/{search}/recovered/{chunk.name}/{index}.parquet"
            tables.write_table(path, own, recovery.SCHEMA, recovery.KIND)

    def write(self):
        layout = self.layout
        for job in layout.jobs["train"]:
            self.write_search(job["search"], layout.by_name[job["chunk"]])
        for chunk in layout.chunks:
            self.write_strain(chunk)
        searches = [job["search"] for job in layout.jobs["rank_injections"]]
        for job in layout.jobs["draw"]:
            self.write_injections(layout.by_name[job["chunk"]], int(job["set"]), searches)
