"""The search in real strain, beside the same search in Gaussian noise with the same spectra.

All H1 and L1 strain under STRAIN is laid side by side, in a half to tune on and a half that is held out. Both
noises get the same injections. Each half is ranked against its own slides, and known events are left out.

A second call reruns only what Snakemake finds outdated, so give each version of the code its own FOLDER.
"""

import argparse
import shutil
from pathlib import Path

import numpy as np

from imrisearch.ranking.significance import YEAR_S
from imrisearch.sensitivity.volume import Search, vt_ratio
from imrisearch.strain import segments
from imrisearch.strain.events import read_events
from imrisearch.tables import concatenate
from testbed.ratio_rows import mean_cell, print_row
from testbed.real_files import EVENTS, NOISES, write_inputs
from testbed.real_layout import HALVES, lay_out
from testbed.real_measures import Searched, passed_once_in, span_of, whole_grid
from testbed.rerank import NOTHING, run_config, run_data
from testbed.timing import run_search

DAY_S = 86_400
HARD = "hard-cuts"
# Each half has about ten days of background, so its threshold still rests on several events.
IFAR_DAYS = 2
# 300 give the ratio a 90% interval of about 30% to each side, so these give 5%.
INJECTIONS = 12_000
PERIODS_S = {"an hour": 3600, "a day": DAY_S, "two days": 2 * DAY_S}
# Round numbers, from what noise passes several times a day to what Gaussian noise hardly reaches.
LEVELS = {"rho2": (75, 85, 100), "gaussian_score": (0, 10, 20), "bank_score": (0, 5, 10)}
SETTINGS = (
    # It precesses, and takes an eighth of the default's time. The model's errors mostly cancel in the ratio.
    "injections.model=IMRPhenomTPHM",
    # Only known events leave the background. In so short a search a glitch could pass for a new one.
    "ranking.removal_ifar_runs=1000000000",
)


def parse():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("strain", type=Path, metavar="STRAIN")
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument(
        "--events", type=Path, help="known events; by default STRAIN/../tables/gwtc_events.csv"
    )
    parser.add_argument(
        "--injections", type=int, default=INJECTIONS, help="expected within the strain (%(default)s)"
    )
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="for both searches")
    parser.add_argument("--twin-seed", type=int, default=0, help="of the Gaussian noise")
    parser.add_argument(
        "--simulation", type=Path, help="a finished search of simulated noise, to compare backgrounds with"
    )
    parser.add_argument("--cores", default="1")
    parser.add_argument(
        "--no-search", action="store_true", help="print what FOLDER holds, and change nothing"
    )
    arguments = parser.parse_args()
    arguments.events = arguments.events or arguments.strain.resolve().parent / "tables/gwtc_events.csv"
    if arguments.injections < 1:
        parser.error("--injections must be at least 1.")
    return arguments


def search_both(arguments, slots, inputs):
    write_inputs(slots, read_events(arguments.events), inputs, arguments.twin_seed)
    # Injections in the gaps cost nothing, but the config counts them.
    count = round(arguments.injections * (slots[-1].end - slots[0].start) / segments.total(span_of(slots)))
    settings = [*SETTINGS, f"injections.count={count}", f"known_events={inputs / EVENTS}", *arguments.set]
    for noise in NOISES:
        words = "--strain", inputs / noise, "--cores", arguments.cores, "candidates", "injections"
        run_search(arguments.folder / noise, *words, settings=settings)
    # The real strain again, ranked with the hard cuts.
    shutil.rmtree(arguments.folder / HARD, ignore_errors=True)
    shutil.copytree(arguments.folder / NOISES[0], arguments.folder / HARD)
    words = "--strain", inputs / NOISES[0], "--cores", arguments.cores, "candidates", "injections"
    run_search(arguments.folder / HARD, *words, settings=[*settings, "ranking.vetoes=hard"])


def print_table(title, columns, rows):
    print(f"\n| {title} |", *(f"{name} |" for name in columns))
    print("|---" * (1 + len(columns)) + "|")
    for name, cells in rows.items():
        print_row(name, cells)


def by_row(columns):
    """Turn a list of columns, each a dict of cells, into a dict of rows."""
    return {name: [column[name] for column in columns] for name in columns[0]}


def volume_cells(runs, slots):
    searches, population = [run.search(slots) for run in runs], [whole_grid(runs[0].results)]
    ifar_yr = IFAR_DAYS * DAY_S / YEAR_S
    whole = vt_ratio(*searches, population, ifar_yr)
    fixed = vt_ratio(*(Search(each.injections) for each in searches), population, ifar_yr)
    real, twin = tables = [each.injections for each in searches]
    gain = real["optimal_snr"] / twin["optimal_snr"]
    return {
        "VT, real over twin (90%)": mean_cell(whole),
        "  with the backgrounds held fixed": f"({fixed.mean_low:.3f}-{fixed.mean_high:.3f})",
        "Live injections": both("{}", [np.sum(each["status"] == "ok") for each in tables]),
        "Found": both("{}", [np.sum(each["ifar_yr"] >= ifar_yr) for each in tables]),
        "Effective": both("{:.0f}", [whole.first.effective_size[0], whole.second.effective_size[0]]),
        "Lost to holes": both("{}", [np.sum(each["outcome"] == "hole") for each in tables]),
        "Lost to vetoes": both("{}", [sum("veto" in each for each in table["outcome"]) for table in tables]),
        # Far from 1, this would put the ratio down to the spectra.
        "Optimal SNR cubed, real over twin": f"{np.nanmean(gain**3):.3f}",
    }


def gain_cells(runs, slots):
    searches, population = [run.search(slots) for run in runs], [whole_grid(runs[0].results)]
    ratios = {name: vt_ratio(*searches, population, seconds / YEAR_S) for name, seconds in PERIODS_S.items()}
    return {f"At an IFAR of {name}": mean_cell(each) for name, each in ratios.items()}


def time_cells(runs, slots):
    cells = {
        "Stretches, and their seconds": f"{len(slots)}, {segments.total(span_of(slots)):.0f}",
        "Searched away from events, s": both(
            "{:.0f}", [segments.total(segments.intersect(*run.time(slots))) for run in runs]
        ),
        "Background, days": both("{:.1f}", [run.background_s(slots) / DAY_S for run in runs]),
    }
    for with_events, note in ((False, ""), (True, ", events included")):
        each, either = zip(*(run.hole_shares(slots, with_events) for run in runs), strict=True)
        cells[f"Holes and guards, of a detector's time{note}"] = both("{:.2%}", each)
        cells[f"Holes and guards, of coincident time{note}"] = both("{:.2%}", either)
    return cells


def background_cells(runs, slots):
    cells, backgrounds = {}, [(run.background(slots), run.background_s(slots)) for run in runs]
    for column, levels in LEVELS.items():
        for name, seconds in PERIODS_S.items():
            passed = [passed_once_in(table[column], time_s, seconds) for table, time_s in backgrounds]
            cells[f"{column} passed once in {name}"] = both("{:.1f}", passed)
        for level in levels:
            counts = [np.sum(table[column] > level) for table, _ in backgrounds]
            cells[f"Events with {column} above {level}"] = both("{}", counts)
    return cells


def print_simulated_background(out, real, slots):
    """Set the real background, before the soft vetoes, beside that of equally long simulated stretches."""
    data, edges = run_data(out, run_config(out))
    events = concatenate(data.background(NOTHING, cuts=False))
    edges = np.arange(*edges[[0, -1]], segments.total(segments.intersect(*real.time(slots))))
    stretch, times_s = np.digitize(events["merger"][:, 0], edges) - 1, data.times(NOTHING, edges)[1]
    rows = {}
    for column, values in (("rho2", events["rho2"].sum(1)), ("gaussian_score", events["gaussian_score"])):
        for name, seconds in PERIODS_S.items():
            own = passed_once_in(real.background(slots)[column], real.background_s(slots), seconds)
            levels = [passed_once_in(values[stretch == k], each, seconds) for k, each in enumerate(times_s)]
            spread = "{:.0f} ({:.0f} to {:.0f})".format(*np.nanquantile(levels, [0.5, 0.1, 0.9]))
            rows[f"{column} passed once in {name}"] = [f"{own:.0f}", spread]
    print_table("Background", ["Real", f"Median and 10-90% of {len(times_s)} simulated stretches"], rows)


def both(form, values):
    return " / ".join(map(form.format, values))


def main():
    arguments = parse()
    slots, inputs = lay_out(arguments.strain), arguments.folder.resolve() / "strain"
    parts = {"all": slots} | {half: [slot for slot in slots if slot.half == half] for half in HALVES}
    if not all(parts.values()):
        raise SystemExit(f"{arguments.strain} has too little H1 and L1 strain for two halves.")
    if not arguments.no_search:
        search_both(arguments, slots, inputs)
    events = read_events(inputs / EVENTS)
    runs = [Searched(arguments.folder / noise, [gps for _, gps in events]) for noise in NOISES]

    rows = {
        slot.start: [
            slot.half,
            slot.end - slot.start,
            *(f"{side.recording.detector} {side.start}" for side in slot.sides),
            " ".join(name for name, gps in events if slot.start <= gps < slot.end),
        ]
        for slot in slots
    }
    print_table("Laid at GPS", ["Half", "Seconds", "As H1", "As L1", "Known events"], rows)
    for title, cells in (
        ("Time", time_cells),
        ("Background", background_cells),
        (f"At an IFAR of {IFAR_DAYS} days", volume_cells),
    ):
        print_table(f"{title}, real / twin", parts, by_row([cells(runs, each) for each in parts.values()]))
    rankings = runs[0], Searched(arguments.folder / HARD, [gps for _, gps in events])
    gains = by_row([gain_cells(rankings, each) for each in parts.values()])
    print_table("VT in the real strain, over that with the hard cuts", parts, gains)
    if arguments.simulation:
        print_simulated_background(arguments.simulation, runs[0], slots)
    for noise, run in zip(NOISES, runs, strict=True):
        summary = run.results.summary["runs"][run.run]
        print(f"\n{noise}: {summary['vetoes']} vetoes.", *summary["notes"])


if __name__ == "__main__":
    main()
