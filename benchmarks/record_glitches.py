"""Cut the loud glitches out of real strain, into a file for data.simulation.recorded_glitches."""

import argparse
import logging
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from imrisearch.errors import UserError
from imrisearch.strain.events import read_events
from imrisearch.strain.glitch_survey import MIN_SNR, find_glitches
from imrisearch.strain.recorded_glitches import RECORD_S, RecordedGlitch, write_recorded
from imrisearch.strain.series import SAMPLE_RATE

MAX_PLOTTED = 24


def plot(glitches: Sequence[RecordedGlitch], path: Path) -> None:
    """Draw the loudest recordings, whole and around the peak."""
    from matplotlib.figure import Figure

    shown = sorted(glitches, key=lambda glitch: -glitch.snr)[:MAX_PLOTTED]
    figure = Figure(figsize=(12, 0.5 + 1.6 * len(shown)), layout="constrained")
    times = np.arange(RECORD_S * SAMPLE_RATE) / SAMPLE_RATE - RECORD_S / 2
    for glitch, row in zip(shown, figure.subplots(len(shown), 2, squeeze=False), strict=True):
        for axes, reach_s in zip(row, (RECORD_S / 2, 0.2), strict=True):
            axes.plot(times, glitch.whitened, linewidth=0.7)
            axes.set_xlim(-reach_s, reach_s)
        row[0].set_title(f"{glitch.detector} {glitch.gps:.2f}, SNR {glitch.snr:.0f}", loc="left")
    figure.supxlabel("Seconds from the peak")
    figure.supylabel("Whitened strain (σ)")
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("strain", nargs="+", type=Path, help="folders or files of strain")
    parser.add_argument("--out", required=True, type=Path, help="the .npz file to write")
    parser.add_argument("--known-events", type=Path, help="a table of name and gps: signals to leave out")
    parser.add_argument("--min-snr", type=float, default=MIN_SNR, help="the least SNR (default %(default)s)")
    parser.add_argument("--plot", type=Path, help="an image of what was cut")
    options = parser.parse_args()
    if not options.min_snr > 0:
        parser.error("--min-snr must be above zero.")
    if options.out.suffix != ".npz":
        parser.error("--out must end in .npz.")
    logging.basicConfig(format="%(message)s")
    logging.getLogger("imrisearch").setLevel(logging.INFO)

    event_times = [gps for _, gps in read_events(options.known_events)] if options.known_events else []
    glitches = find_glitches(options.strain, event_times, options.min_snr)
    write_recorded(options.out, glitches, {"min_snr": options.min_snr, "known_events": event_times})
    print("| File | Detector | GPS | SNR | Noise in the cut | Quiet in |\n" + "|---" * 6 + "|")
    for each in glitches:
        print(
            f"| {each.source} | {each.detector} | {each.gps:.3f} | {each.snr:.1f} | {each.noise_share:.1%} "
            f"| {each.quiet_in or 'no other data'} |"
        )
    if options.plot:
        plot(glitches, options.plot)


if __name__ == "__main__":
    try:
        main()
    except (UserError, OSError) as error:
        sys.exit(str(error))
