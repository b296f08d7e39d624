"""Measure what a campaign costs, and how many effective injections it leaves at each grid point.

Run as `python benchmarks/injections.py`. It takes about a minute.
"""

import argparse
import time

import numpy as np

from imrisearch.config.bank import Region
from imrisearch.config.sensitivity import InjectionConfig, RatesConfig
from imrisearch.sensitivity.draws import Campaign
from imrisearch.sensitivity.plan import grid_points
from imrisearch.sensitivity.populations import log_normal
from imrisearch.sensitivity.signals import make_signals
from imrisearch.sensitivity.volume import weights
from imrisearch.tables import row_count, take
from imrisearch.waveforms.models import seobnr_generator
from imrisearch.waveforms.noise_curves import load_psd

START, SPAN_S = 1_260_000_000, 86400
# About the optimal SNR at which a search finds half of the signals.
FOUND_SNR = 10.5


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--waveforms", type=int, default=100, help="injections whose signal is made")
    count = parser.parse_args().waveforms
    settings, rates, region = InjectionConfig(), RatesConfig(), Region()
    psds = {detector: load_psd(f"O3-{detector}") for detector in ("H1", "L1")}

    began = time.process_time()
    table = Campaign(settings, region, psds).draw(0, 3000 / SPAN_S, START, START + SPAN_S)
    print(f"{row_count(table)} injections drawn in {time.process_time() - began:.1f} CPU s")
    for point in grid_points(rates.m1_source, rates.inverse_q, region):
        weight = weights(table, log_normal(region, *point))[table["estimated_snr"] > FOUND_SNR]
        print(f"{point}: effective size {weight.sum() ** 2 / (weight @ weight):.0f} above SNR {FOUND_SNR}")

    seobnr_generator()
    frequencies = np.arange(0, 512, 0.25)
    began = time.process_time()
    made = make_signals(
        take(table, slice(count)),
        settings.model,
        dict.fromkeys(psds, np.array([[START, START + SPAN_S]])),
        psds,
        lambda detector, gps: (frequencies, psds[detector](frequencies)),
        lambda *signal: None,
    )
    print(
        f"{(time.process_time() - began) / count:.2f} CPU s a signal; {np.sum(made['status'] != 'ok')} failed"
    )
    spread = np.nanpercentile(made["optimal_snr"] / made["estimated_snr"], [5, 50, 95])
    print(f"Optimal over estimated SNR, at 5, 50 and 95%: {spread.round(2)}")
    print(f"{np.mean(made['optimal_snr'] > FOUND_SNR):.0%} have an optimal SNR above {FOUND_SNR}")


if __name__ == "__main__":
    main()
