"""The three answers on the first screen: what was searched, what was found, and what limit follows."""

import numpy as np

from imrisearch.ranking._coverage import band_notes, unsearched_warning
from imrisearch.ranking._detection import MAX_FALSE_ALARM_PROBABILITY
from imrisearch.ranking.candidates import _NEAR, HARDWARE_INJECTION
from imrisearch.ranking.significance import YEAR_S
from imrisearch.report import wording
from imrisearch.report.blocks import Card
from imrisearch.report.candidate_page import Row
from imrisearch.report.candidate_tables import row_at
from imrisearch.report.rate_figures import forecast_note
from imrisearch.report.rate_page import NO_INJECTIONS, has_limits
from imrisearch.report.sources import Sources
from imrisearch.report.wording import DAY_S, RATE_UNIT, counted, duration, number
from imrisearch.tables._typed import has

RARE_IN_RUNS = round(1 / MAX_FALSE_ALARM_PROBABILITY)
# A set of detectors with less of the live time, such as the holes of one, is named only under Data quality.
_NAMED_SHARE = 0.01


def searched(sources: Sources) -> Card:
    summary, kind = sources.results.summary, "simulated " * sources.simulated
    background = f"Time slides give {duration(summary['background_time_s'])} of background"
    detectors = summary["detectors"]
    if not sources.config._network.is_one_pair:
        by_set = summary["live_time_by_detectors_s"]
        detectors = [each for each in detectors if each in " ".join(by_set)] or detectors
        least_s = _NAMED_SHARE * summary["live_time_s"]
        times = ", ".join(
            f"{duration(seconds)} with {on}" for on, seconds in by_set.items() if seconds >= least_s
        )
        background = f"Of that, {times or 'none'}" + f". {background}" * bool(summary["background_time_s"])
    if removed := sum(run["events_removed"] for run in summary["runs"].values()):
        background += (
            f" once {counted(removed, 'loud candidate')} {'is' if removed == 1 else 'are'} taken out"
        )
    names = " and ".join(filter(None, [", ".join(detectors[:-1]), detectors[-1]]))
    cautions = [
        unsearched_warning(summary),
        *(note for run in summary["runs"].values() for note in band_notes(run)),
    ]
    return Card(
        "Searched",
        f"{duration(summary['live_time_s'])} of {kind}{names} data",
        f"{wording.utc(sources.span[0, 0])} to {wording.utc(sources.span[-1, 1])} UTC, with "
        f"{summary['templates']:,} templates and mode{'s' * (len(summary['modes']) > 1)} "
        f"{', '.join(map(str, summary['modes']))}. {background}.",
        " ".join(filter(None, cautions)),
    )


def _is_near(labels: np.ndarray) -> np.ndarray:
    return np.array([label.startswith(_NEAR) for label in labels], bool)


def _known_events(labels: np.ndarray) -> str:
    injected = int(np.sum(labels == HARDWARE_INJECTION))
    events = len(set(labels) - {HARDWARE_INJECTION})
    parts = [
        counted(count, noun)
        for count, noun in ((events, "known event"), (injected, "hardware injection"))
        if count
    ]
    return " and ".join(parts)


def _ifar(row: Row) -> str:
    extrapolated = ", extrapolated" * bool(row.get("ifar_is_extrapolated", False))
    return "over " * bool(row["ifar_is_bound"]) + duration(row["ifar_yr"] * YEAR_S) + extrapolated


def found(sources: Sources) -> Card:
    if not sources.results.summary["live_time_s"]:
        return Card(
            "Found", "Nothing could be searched", "The detectors share no live time. See Data quality."
        )
    ifars_yr = sources.new["ifar_yr"]
    answer, detail = sources._rule.verdict(ifars_yr), [sources._rule.reasons(ifars_yr)]
    labels, rejected = sources.known["known_event"], sources.results.vetoed["known_event"]
    if len(own := np.flatnonzero(~_is_near(labels))):
        event = row_at(sources.known, int(own[0]))
        detail.append(f"{event['known_event']} has an IFAR of {_ifar(event)}.")
    if vetoed := int(np.sum(~np.isin(rejected, ["", HARDWARE_INJECTION]) & ~_is_near(rejected))):
        detail.append(f"The vetoed candidates include {counted(vetoed, 'known event')}.")
    if known := _known_events(labels[own]):
        answer += f"; {known}"
    elif sources.config.known_events is None and not sources.simulated:
        detail.append("No list of known events was given, so a catalogue event counts as new.")
    verdicts = sources._verdicts
    return Card("Found", answer, " ".join(filter(None, [*detail, verdicts.remark])), verdicts.caution)


def limit(sources: Sources) -> Card:
    rates, summary = sources.results.rates, sources.results.rates_summary
    if rates is None or summary is None:
        return Card("Rate limit", "None", NO_INJECTIONS)
    if not has_limits(rates):
        return Card(
            "Rate limit",
            "None",
            f"Too few injections were found: {summary['found']} of {summary['injections']}.",
        )
    values = rates["r90_per_gpc3_yr"]
    sound = np.isfinite(values) & ~rates["flagged"]
    # The lowest of many rough values is biased low, so without a sound one the best measured is quoted.
    measured = np.where(np.isfinite(values), rates["effective_size"], -1)
    best = int(np.argmin(np.where(sound, values, np.inf)) if sound.any() else np.argmax(measured))
    answer = f"R < {number(values[best], 2)} {RATE_UNIT}"
    where = f"90% confidence, for m₁ = {rates['m1_source'][best]:g} M☉ and q = 1/{rates['inverse_q'][best]:g}"
    if has(rates, "rate_low_per_gpc3_yr"):
        low, high = (number(rates[end][best], 2) for end in ("rate_low_per_gpc3_yr", "rate_high_per_gpc3_yr"))
        return Card(
            "Rate",
            f"R = {low} to {high} {RATE_UNIT}" + " (rough)" * (not sound.any()),
            f"{where}, if every significant candidate came from that population, in the "
            f"{duration(summary['live_days'] * DAY_S)} searched.",
            sources._verdicts.caution,
        )
    detail = (
        f"{where}, with {duration(summary['observing_days'] * DAY_S)} of observing at an IFAR of "
        f"{summary['threshold']['ifar_yr']:.2g} yr.{forecast_note(summary)} "
    )
    if summary.get("forecast"):
        low, high = (number(rates[end][best], 2) for end in ("r90_low_per_gpc3_yr", "r90_high_per_gpc3_yr"))
        detail += f"Nine in ten such searches would give {low} to {high}. "
    if sound.any():
        points = counted(int(sound.sum()), "well-measured grid point")
        detail += f"The weakest upper limit among {points} is {number(values[sound].max(), 2)}."
    else:
        detail += f"It rests on {rates['effective_size'][best]:.0f} effective injections."
    label = "Forecast rate limit" if forecast_note(summary) else "Rate limit"
    return Card(label, answer + " (rough)" * (not sound.any()), detail)
