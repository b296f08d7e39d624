"""The page on the quality of the data."""

from collections.abc import Mapping

import numpy as np

from imrisearch.conditioning import accounting
from imrisearch.ranking.noise import EDGES
from imrisearch.report import noise_measures, style, wording
from imrisearch.report.blocks import Block, Cell, Grid, Page, Plot, Section, absent
from imrisearch.report.noise_measures import FREQUENCIES, RANGE_MASSES, RANGE_SNR, NoiseSample
from imrisearch.report.sources import Sources
from imrisearch.report.wording import fixed, whole
from imrisearch.strain import segments

NOTHING_SEARCHED = "No stretch of data was long enough to search."
REASONS = accounting._MEANINGS
TIME_BINS = 60


def _live_time(sources: Sources) -> Grid:
    summary = sources.results.summary
    parts = list(summary["runs"].values()) + [summary] * (len(summary["runs"]) > 1)
    names = list(summary["runs"]) + ["All"] * (len(summary["runs"]) > 1)

    def row(name: str, seconds: list[float], meaning: str) -> list[Cell | str]:
        share = fixed(100 * seconds[-1] / summary["span_s"], 2)
        return [name, *(f"{each:,.1f}" for each in seconds), share, meaning]

    rows = [row("live", [part["live_time_s"] for part in parts], "searched in both detectors")]
    if not sources.config._network.is_one_pair:
        rows = [
            row(
                f"live: {on}",
                [part["live_time_by_detectors_s"].get(on, 0) for part in parts],
                "searched while just these were live",
            )
            for on in summary["live_time_by_detectors_s"]
        ]
    for reason in sorted(summary["left_out_s"], key=lambda each: -summary["left_out_s"][each]):
        rows.append(
            row(reason, [part["left_out_s"].get(reason, 0) for part in parts], REASONS.get(reason, ""))
        )
    rows.append(row("span", [part["span_s"] for part in parts], "all the above"))
    caption = "Every second of the span is counted once, under the first reason that a detector has."
    headings = ["Time", *(f"{name} (s)" for name in names), "Share (%)", "Meaning"]
    return Grid(headings, rows, caption, (0, len(headings) - 1))


def _noise_curves(noise: Mapping[str, NoiseSample]) -> Plot:
    figure, [axes] = style.new_figure(width=style.FULL_WIDTH)
    numbers = {"frequency_hz": FREQUENCIES}
    for index, (detector, sample) in enumerate(noise.items()):
        weights = np.broadcast_to(sample.weights[:, None], sample.psds.shape)
        levels = np.quantile(sample.psds, [0.05, 0.5, 0.95], axis=0, weights=weights, method="inverted_cdf")
        low, median, high = np.sqrt(levels)
        axes.fill_between(
            FREQUENCIES, low, high, color=style.colour(index), alpha=0.25, lw=0, rasterized=True
        )
        axes.plot(FREQUENCIES, median, color=style.colour(index), lw=0.9, label=detector)
        numbers |= {f"asd_p05_{detector}": low, f"asd_median_{detector}": median, f"asd_p95_{detector}": high}
    style.label(axes, "Frequency (Hz)", "Strain noise (1/√Hz)", "xy")
    axes.set(xlim=FREQUENCIES[[0, -1]], xticks=[20, 30, 50, 100, 200, 300])
    # A band that was not searched has a vast PSD.
    lowest = min(np.sqrt(sample.psds.min()) for sample in noise.values())
    if axes.get_ylim()[1] > 1e5 * lowest:
        axes.set_ylim(lowest / 2, 1e3 * lowest)
    style.legend_above(figure, axes)
    caption = (
        "The noise curves that the search whitened with: the median, and the range for 90% of the time. A "
        f"long run is sampled at {noise_measures.SAMPLED_PSDS} times."
    )
    if all(len(each.spans) == 1 for each in noise.values()):
        caption = "The noise curves that the search whitened with, one for each detector. Lines are widened."
    return Plot("noise-curves", caption, figure, numbers)


def _history(sources: Sources, noise: Mapping[str, NoiseSample]) -> Plot:
    start, end = sources.span[0, 0], sources.span[-1, 1]
    unit, length = wording.time_unit(min(end - start, wording.YEAR_S))
    # A bin of half an hour or more holds enough holes to give a rate.
    edges = np.linspace(start, end, 1 + int(np.clip((end - start) // 1800, 1, TIME_BINS)))
    figure, (top, bottom) = style.new_figure(1, 2, 4.4, style.FULL_WIDTH, sharex=True)
    curves = []
    for index, (detector, sample) in enumerate(noise.items()):
        look = style.series(index)
        ranges = noise_measures.sensitive_range(sample.psds)
        spans = (sample.spans - start) / length
        top.hlines(ranges, *spans.T, color=look["color"])
        top.plot(spans.mean(1), ranges, ls="", ms=3.5, label=detector, **look)
        searched = segments.union(*sources.whitened.searched(detector).values())
        bins = np.column_stack([edges[:-1], edges[1:]])
        hours = np.array([segments.total(segments.intersect(searched, each)) for each in bins]) / 3600
        holes = accounting.spans_of(sources.whitened.segments, detector, "hole")
        rate = np.histogram(holes.mean(1), edges)[0] / np.where(hours > 0, hours, np.nan)
        bottom.hlines(rate, *((bins - start) / length).T, color=look["color"])
        bottom.plot((bins.mean(1) - start) / length, rate, ls="", ms=3.5, clip_on=False, **look)
        for quantity, times, values in (("range_mpc", sample.spans, ranges), ("holes_per_hour", bins, rate)):
            curves.append(
                {
                    "detector": detector,
                    "quantity": quantity,
                    "start": times[:, 0],
                    "end": times[:, 1],
                    "value": values,
                }
            )
    style.label(top, "", "Range (Mpc)")
    style.label(bottom, f"Time from {wording.utc(start)} UTC ({unit})", "Holes per hour")
    top.set(xlim=(0, (end - start) / length), ylim=(0, 1.1 * top.get_ylim()[1]))
    bottom.set_ylim(0, max(1, 1.1 * bottom.get_ylim()[1]))
    style.legend_above(figure, top)
    caption = (
        "Range and the rate of holes over time. The range is the distance, averaged over direction and "
        f"orientation, at which the 22 mode of a {RANGE_MASSES[0]:g} + {RANGE_MASSES[1]:g} M☉ binary "
        f"(detector frame, no spin) has an SNR of {RANGE_SNR:g}. A hole is a glitch that was cut out."
    )
    return Plot("range-and-holes", caption, figure, style.long_form(curves))


def _holes(sources: Sources) -> Grid:
    rows: list[list[Cell | str]] = []
    for detector in sources.config.detectors:
        searched, holes, loud = (
            accounting.spans_of(sources.whitened.segments, detector, reason)
            for reason in (accounting.SEARCHED, "hole", accounting.LOUD)
        )
        times = (f"{segments.total(each):,.1f}" for each in (searched, holes))
        rows.append([detector, *times, whole(len(holes)), whole(len(loud))])
    caption = "A loud transient is kept, not cut, if a template explains it."
    return Grid(
        ["Detector", "Searched (s)", "Lost to holes (s)", "Holes", "Loud transients kept"], rows, caption
    )


def _trigger_rates(sources: Sources) -> Plot:
    detectors, banks = sources.config.detectors, np.arange(len(sources.results.banks))
    rates, seconds = noise_measures.trigger_rates(sources.triggers, sources.whitened, detectors, len(banks))
    figure, [axes] = style.new_figure(height=3.2)
    for index, detector in enumerate(detectors):
        axes.plot(
            banks, np.where(rates[index] > 0, rates[index], np.nan), label=detector, **style.series(index)
        )
    style.bank_axis(axes, banks, "Triggers per second", "y" * bool(np.any(rates > 0)))
    axes.legend()
    caption = (
        f"The rate of single-detector triggers in each sub-bank, from {wording.duration(seconds.max())} of "
        "data. Larger sub-banks have higher thresholds."
    )
    numbers = {"bank": banks} | {f"rate_hz_{name}": each for name, each in zip(detectors, rates, strict=True)}
    return Plot("trigger-rates", caption, figure, numbers)


def _noise_model(sources: Sources, run: str) -> list[Block]:
    model, detectors = sources.models[run].statistic.noise, sources._leaders(run)
    if not model.counts.any():
        return absent(f"The background of {run} holds too few loud triggers to fit the noise model to.")
    figure, panels = style.new_figure(len(detectors), sharey=True)
    centres, curves = np.sqrt(EDGES[1:] * EDGES[:-1]), []
    for index, (axes, detector) in enumerate(zip(panels, detectors, strict=True)):
        seen, gaussian, glitches = (
            each[:, :, index].sum((0, 1)) / np.diff(EDGES)
            for each in (model.counts, model.gaussian_counts, model.glitch_counts)
        )
        axes.plot(centres, np.where(seen > 0, seen, np.nan), "ko", ms=3.5, label="time slides")
        axes.plot(centres, gaussian + 1e-300, "--", color=style.colour(0), zorder=3, label="Gaussian noise")
        axes.plot(
            centres, gaussian + glitches + 1e-300, color=style.colour(1), label="Gaussian noise and glitches"
        )
        style.label(
            axes,
            "ρ² above the sub-bank's threshold",
            "Pairs per unit ρ²" * (index == 0),
            "xy",
            f"{run}, {detector}",
        )
        axes.set(xlim=EDGES[[0, -1]], ylim=(0.3 / np.diff(EDGES).max(), 3 * model.counts.sum((0, 1)).max()))
        curves.append(
            {
                "detector": detector,
                "rho2_low": EDGES[:-1],
                "rho2_high": EDGES[1:],
                "observed": seen,
                "gaussian": gaussian,
                "glitches": glitches,
            }
        )
    style.legend_above(figure, panels[0])
    caption = (
        "The background's triggers against the noise model, summed over sub-banks. Where the glitches lie "
        "above the Gaussian curve, the ranking lowers a trigger's score by about twice the logarithm of the "
        "ratio. One trigger pairs in many slides, so the points scatter more than their counts suggest. "
        "The last point holds all that are louder."
    )
    return [Plot(f"noise-model-{run}", caption, figure, style.long_form(curves))]


def quality_page(sources: Sources) -> Page:
    samples = {each: noise_measures.sample_noise(sources.whitened, each) for each in sources.config.detectors}
    noise = {detector: sample for detector, sample in samples.items() if len(sample.spans)}
    return Page(
        "quality",
        "Data quality",
        [
            Section("Live time", [_live_time(sources)]),
            Section("Noise curves", [_noise_curves(noise)] if noise else absent(NOTHING_SEARCHED)),
            Section(
                "Range and holes",
                [_history(sources, noise), _holes(sources)] if noise else absent(NOTHING_SEARCHED),
            ),
            Section("Triggers", [_trigger_rates(sources)] if noise else absent(NOTHING_SEARCHED)),
            Section("Noise model", [block for run in sources.models for block in _noise_model(sources, run)]),
        ],
    )
