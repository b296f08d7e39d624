"""`imri-search record-glitches`: cut the loud glitches out of real strain, for the simulation to replay."""

import argparse
import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from imrisearch.errors import UserError
from imrisearch.simulation.glitch_survey import MIN_SNR, find_glitches
from imrisearch.simulation.recorded_glitches import RECORD_S, RecordedGlitch, write_recorded
from imrisearch.strain.events import read_events
from imrisearch.strain.series import SAMPLE_RATE

_MAX_PLOTTED = 24


def _plot(glitches: Sequence[RecordedGlitch], path: Path) -> None:
    """Draw the loudest recordings, whole and around the peak."""
    from matplotlib.figure import Figure

    shown = sorted(glitches, key=lambda glitch: -glitch.snr)[:_MAX_PLOTTED]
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


def main(options: argparse.Namespace) -> None:
    min_snr = MIN_SNR if options.min_snr is None else options.min_snr
    if not min_snr > 0:
        raise UserError("--min-snr must be above zero.")
    if options.out.suffix != ".npz":
        raise UserError("--out must end in .npz.")
    logging.getLogger("imrisearch").setLevel(logging.INFO)

    event_times = [gps for _, gps in read_events(options.known_events)] if options.known_events else []
    glitches = find_glitches(options.strain, event_times, min_snr)
    write_recorded(options.out, glitches, {"min_snr": min_snr, "known_events": event_times})
    print("| File | Detector | GPS | SNR | Noise in the cut | Quiet in |\n" + "|---" * 6 + "|")
    for each in glitches:
        print(
            f"| {each.source} | {each.detector} | {each.gps:.3f} | {each.snr:.1f} | {each.noise_share:.1%} "
            f"| {each.quiet_in or 'no other data'} |"
        )
    if options.plot:
        _plot(glitches, options.plot)
