"""The page on sensitivity and rate limits."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from imrisearch.config.model import Config
from imrisearch.report import rate_figures
from imrisearch.report.blocks import Block, Cell, Grid, Page, Plot, Section, Text, absent
from imrisearch.report.sources import Sources
from imrisearch.report.wording import RATE_UNIT, fixed, number, rounded, whole
from imrisearch.sensitivity.rates import LOUD_SNR
from imrisearch.sensitivity.store import OK
from imrisearch.tables import row_count
from imrisearch.tables._injections import Rates
from imrisearch.tables._typed import has, loose

TITLE = "Sensitivity and rate limits"
NO_INJECTIONS = (
    "This run has no injections, so its sensitivity was not measured. Set injections.count for a limit."
)
NOTHING_FOUND = "No injection was found, so there is no volume and no limit."
_NOT_MODELLED = (
    "No model here has eccentric orbits, and none is calibrated to numerical relativity with precession at "
    "these mass ratios, so errors that the models share are not measured. Nor is that of the calibration."
)
LOSSES = {
    "bank": "Finite bank",
    "precession": "Precession, which no template has",
    "bank_and_precession": "Those two together",
    "holes_and_vetoes": "Holes and vetoes",
    "background": "Background, from ρ² = 70 up to the threshold",
    "total": "All",
}


def has_limits(rates: Rates | None) -> bool:
    return rates is not None and bool(np.isfinite(rates["r90_per_gpc3_yr"]).any())


def limits_plot(sources: Sources) -> Plot | None:
    rates, summary = sources.results.rates, sources.results.rates_summary
    if rates is None or summary is None or not has_limits(rates):
        return None
    return rate_figures.limits_plot(rates, summary, sources.config.rates.projections)


def _interval(low: float, high: float) -> Cell:
    return Cell(f"{number(low, 2)} – {number(high, 2)}", float(low))


def _rates_grid(rates: Rates) -> Grid:
    columns: dict[str, Any] = {
        "m₁ source (M☉)": [Cell(f"{each:g}", each) for each in rates["m1_source"]],
        "1/q": [Cell(f"{each:g}", each) for each in rates["inverse_q"]],
        "VT (Gpc³ yr)": [rounded(each, 2) for each in rates["vt_gpc3_yr"]],
        "90% interval": map(_interval, rates["vt_low_gpc3_yr"], rates["vt_high_gpc3_yr"]),
        f"R₉₀ ({RATE_UNIT})": [rounded(each, 2) for each in rates["r90_per_gpc3_yr"]],
    }
    if has(rates, "r90_low_per_gpc3_yr"):
        columns["90% of searches"] = map(
            _interval, rates["r90_low_per_gpc3_yr"], rates["r90_high_per_gpc3_yr"]
        )
    if has(rates, "rate_low_per_gpc3_yr"):
        columns[f"Rate ({RATE_UNIT})"] = map(
            _interval, rates["rate_low_per_gpc3_yr"], rates["rate_high_per_gpc3_yr"]
        )
    if has(rates, "vt_ratio"):
        columns["Gain over 22"] = [rounded(each, 2) for each in rates["vt_ratio"]]
    if has(rates, "model_ratio"):
        columns["VT, second model"] = [rounded(each, 2) for each in rates["vt_second_model_gpc3_yr"]]
    columns["Effective injections"] = [fixed(each, 0) for each in rates["effective_size"]]
    columns["Note"] = ["rough" if each else "" for each in rates["flagged"]]
    caption = "Each row is a narrow log-normal population around those masses. rates.csv has every factor."
    return Grid(list(columns), list(zip(*columns.values(), strict=True)), caption, (len(columns) - 1,), True)


def _outcomes(summary: Mapping[str, Any], most_rows: int) -> list[Block]:
    counts: list[list[Cell | str]] = [[name, whole(count)] for name, count in summary["outcomes"].items()]
    caption = (
        "What became of each injection. Here low_rank means an IFAR below the live time, and found "
        "means any IFAR above it, which may still miss the threshold."
    )
    blocks: list[Block] = [Grid(["Outcome", "Injections"], counts, caption)] if counts else []
    if missed := sorted(summary["loud_missed"], key=lambda each: -each["optimal_snr"]):
        rows: list[list[Cell | str]] = [
            [
                each["outcome"],
                str(each["injection"]),
                fixed(each["gps"], 2),
                fixed(each["optimal_snr"]),
                rounded(each["ifar_yr"], 2),
            ]
            for each in missed[:most_rows]
        ]
        caption = f"The loudest {len(rows)} of {len(missed):,} missed with an optimal SNR above {LOUD_SNR:g}."
        blocks.append(
            Grid(
                ["Outcome", "Injection", "GPS (s)", "Optimal SNR", "IFAR (yr)"], rows, caption, sortable=True
            )
        )
    return blocks


def _gain(summary: Mapping[str, Any]) -> list[Block]:
    if not (gain := summary.get("fixed_mean_vt_ratio") or summary["mean_vt_ratio"]):
        return absent("The gain from higher modes was not measured. Set injections.compare_22 for it.")
    ratio, low, high = (number(gain[name]) for name in ("ratio", "low", "high"))
    ifar_yr = summary.get("fixed_ifar_yr") or summary["threshold"]["ifar_yr"]
    where = f"Over the grid, at an IFAR of {ifar_yr:.3g} yr"
    return [Text(f"{where}, higher modes multiply the volume by {ratio} (90% interval {low} to {high}).")]


def _share_cells(part: np.ndarray, total: np.ndarray) -> list[Cell | str]:
    """Return the mean and the range, over the grid of masses, of a part's percentage of VT."""
    shares = 100 * part[total > 0] / total[total > 0]
    return [fixed(shares.mean()), f"{shares.min():.1f} – {shares.max():.1f}"]


def _runs(rates: Rates, summary: Mapping[str, Any]) -> list[Block]:
    runs, total = summary.get("runs", {}), rates["vt_gpc3_yr"]
    if len(runs) < 2:
        return []
    rows: list[list[Cell | str]] = []
    for name, run in runs.items():
        shares = _share_cells(loose(rates)[f"vt_in_{name}_gpc3_yr"], total)
        found = f"{run['found']:,} of {run['injections']:,} injections found"
        basis = "no injections: scaled by its range" if run["is_scaled"] else found
        rows.append([name, rounded(run["live_days"]), *shares, basis])
    caption = "VT is the sum over the runs. The shares are the mean and the range over the grid of masses."
    return [Grid(["Run", "Live days", "Share of VT (%)", "By mass (%)", "From"], rows, caption, (0, 4))]


def _detector_sets(rates: Rates, summary: Mapping[str, Any]) -> list[Block]:
    sets, rows = summary.get("detector_sets", {}), list[list[Cell | str]]()
    parts = {on: loose(rates)[f"vt_with_{on.replace(' ', '_')}_gpc3_yr"] for on in sets}
    total = np.sum(list(parts.values()), axis=0)
    for on, own in sets.items():
        rows.append([on, rounded(own["live_days"]), *_share_cells(parts[on], total)])
    caption = "VT by the detectors that were observing, whichever triggered, in the runs with injections."
    return [Grid(["Observing", "Live days", "Share of VT (%)", "By mass (%)"], rows, caption)] if rows else []


def _allowance(summary: Mapping[str, Any], config: Config) -> list[Block]:
    match, models = config.rates.waveform_match, config.injections
    allowed = (
        f"The limits allow for a match of {match:g} between {models.model} and nature, which keeps "
        f"{match**3:.2f} of the volume."
    )
    measured = "Set injections.second_model to see what another model keeps."
    if second := summary.get("second_model"):
        ratio, low, high = (number(second[name]) for name in ("ratio", "low", "high"))
        measured = (
            f"Over the grid, the same injections made with {models.second_model} have {ratio} times the "
            f"volume (90% interval {low} to {high})."
        )
        if failed := second["waveform_failed"]:
            measured += f" That model failed for {failed:,} of them, which the ratio leaves out."
    return [Text(f"{allowed} {measured}"), Text(_NOT_MODELLED)]


def _budget(summary: Mapping[str, Any]) -> list[Block]:
    if not (budget := summary["loss_budget"]):
        return absent("The injections have no template SNRs, from which the losses are measured.")
    caption = "The share of the volume that each step keeps. An ideal search finds all above ρ² = 70."
    return [
        Grid(
            ["Step", "Share kept"], [[text, rounded(budget[key], 2)] for key, text in LOSSES.items()], caption
        )
    ]


def _predictions(summary: Mapping[str, Any]) -> Grid:
    def rate(low: float, high: float) -> str:
        return f"< {high:g}" if low == 0 else f"{low:g}" if low == high else f"{low:g} – {high:g}"

    rows = [
        [
            each["source"],
            each["setting"],
            f"{each['m1_min']:g} – {each['m1_max']:g}" if each["m1_min"] else "any",
            rate(each["low"], each["high"]),
        ]
        for each in summary["predictions"]
    ]
    caption = f"As quoted in {summary['predictions_quoted_from']}."
    return Grid(["Prediction", "Setting", "m₁ (M☉)", f"Rate ({RATE_UNIT})"], rows, caption, (0, 1))


def rate_page(sources: Sources, limits: Plot | None) -> Page:
    results = sources.results
    rates, summary, injections = results.rates, results.rates_summary, results.injections
    if rates is None or summary is None or injections is None:
        return Page("sensitivity", TITLE, [Section("", absent(NO_INJECTIONS))])
    opening = [Text(summary["statement"], "lead"), *(Text(each, "warning") for each in summary["warnings"])]
    # A follow-up may be newer than the rates.
    opening += (
        [Text(note, "warning")] if (note := sources._verdicts.caution) not in summary["statement"] else []
    )
    opening += [Text(note, "warning")] if (note := rate_figures.forecast_note(summary)) else []
    recovered: list[Block] = absent(f"None of the {row_count(injections)} injections lies in live time.")
    if np.any(injections["status"] == OK):
        threshold = summary.get("found_ifar_yr", summary["threshold"]["ifar_yr"])
        recovered = [rate_figures.injections_plot(injections, sources.injections_22, threshold)]
    measured = bool(np.any(rates["vt_gpc3_yr"] > 0))
    return Page(
        "sensitivity",
        TITLE,
        [
            Section("", opening),
            Section(
                "Rate limits",
                [limits, _rates_grid(rates), _predictions(summary)]
                if limits
                else absent("Too few injections were found to set a limit. Raise injections.count."),
            ),
            Section(
                "Volume",
                [
                    rate_figures.volume_plot(rates),
                    *_runs(rates, summary),
                    *_detector_sets(rates, summary),
                    *_gain(summary),
                ]
                if measured
                else absent(NOTHING_FOUND),
            ),
            Section("Errors of the waveform model", _allowance(summary, sources.config)),
            Section("Injections", [*recovered, *_outcomes(summary, sources.config.report.table_rows)]),
            Section("Where volume is lost", _budget(summary)),
        ],
    )
