"""The page of one candidate: its strain, the terms of its score, and every veto's statistic."""

from collections.abc import Mapping
from typing import cast

import numpy as np

from imrisearch.config.model import Config
from imrisearch.follow_up._targets import trigger_key
from imrisearch.ranking._detection import _NEVER_ALONE, percent
from imrisearch.ranking.significance import YEAR_S
from imrisearch.report import _follow_up_section, wording
from imrisearch.report.blocks import Block, Card, Cell, Code, Grid, Page, Section, Text
from imrisearch.report.candidate_figures import fit_plot, scan_plot
from imrisearch.report.sources import Sources
from imrisearch.report.wording import fixed, rounded
from imrisearch.results.fits import Fit, fit_template
from imrisearch.tables._ranked import CandidateRow, Candidates
from imrisearch.tables._search import Pairs, Scored, Statistics, Triggers
from imrisearch.tables._typed import has, loose, meanings, of_detector
from imrisearch.vetoes.consistency import STATISTICS
from imrisearch.vetoes.cuts import failed_cuts

Row = CandidateRow

_MEANINGS = meanings(Candidates, Scored, Pairs, Triggers)
SURROUNDINGS = {
    name: _MEANINGS[f"{name}_det"]
    for name in ("hole_distance", "hole_share", "sensitivity", "glitch_log_ratio")
}
SNIPPET = """\
import imrisearch
from cogwheel import sampling

results = imrisearch.load_results(".")  # the folder that holds report/
target = imrisearch.cogwheel_posterior(results, "{gps:.3f}")
sampler = sampling.Nautilus(target)
sampler.run(sampler.get_rundir("pe"))"""


def page_name(row: Row) -> str:
    """Return a file name that holds no text of the user's. Events are over 0.1 s apart, so it is unique."""
    return f"candidate-{row['gps']:.2f}"


def _triggered(row: Row, config: Config) -> list[str]:
    return row["detectors"].split() if has(row, "detectors") else list(config.detectors)


def _ifar(row: Row) -> Cell:
    return wording.ifar(row["ifar_yr"], row["ifar_is_bound"], row.get("ifar_is_extrapolated", False))


def bank_ifar_is_bound(row: Row) -> bool:
    """Say whether no background event of its bank is as loud. One such event would halve the IFAR."""
    return bool(row["ifar_bank_yr"] * YEAR_S > 0.75 * row["background_time_s"])


def bank_ifar(row: Row) -> Cell:
    return wording.ifar(row["ifar_bank_yr"], bank_ifar_is_bound(row))


def _false_alarms(row: Row) -> Cell:
    """Return the false-alarm probability over the whole search, which a single run's table lacks."""
    if not has(row, "false_alarm_probability"):
        return Cell(wording.MISSING)
    probability = row["false_alarm_probability"]
    return Cell("< " * bool(row["ifar_is_bound"]) + percent(probability), float(probability))


def _p_astro(row: Row) -> Cell:
    return Cell("> 0.99", float(row["p_astro"])) if row["p_astro"] > 0.99 else fixed(row["p_astro"], 2)


def score_terms(row: Row, config: Config, log_prior: float) -> dict[str, float]:
    """Return the terms that add up to a candidate's score, by description."""
    detectors = _triggered(row, config)
    if len(detectors) == 1:
        return {
            "Against Gaussian noise, with the template's prior": row["gaussian_score"],
            f"Non-Gaussian correction in {detectors[0]}": of_detector(row, "correction", detectors[0]),
            "Shift by its rank among singles, and for who saw nothing": row["score"] - row["bank_score"],
        }
    if config.ranking.coherent_score:
        terms = {
            "Coherent score, 2 ln Z": row["coherent"],
            "Template's prior in its sub-bank, 2 ln P": 2 * log_prior,
        }
        if has(row, "shared_precession") and row["shared_precession"]:
            terms["Precession: isotropic spins and sidebands"] = row["shared_precession"]
        if config.ranking.sum_over_templates:
            terms["Sum over the sub-bank's other templates"] = row["template_sum"]
    else:
        terms = {f"ρ² in {detector}": of_detector(row, "rho2", detector) for detector in detectors}
    terms |= {
        f"Non-Gaussian correction in {each}": of_detector(row, "correction", each) for each in detectors
    }
    if config.ranking.coherent_score and row.get("third_detector"):
        terms["A third detector's data"] = row["third_detector"]
    if has(row, "loudness") and row["loudness"]:
        terms["Loud in both detectors"] = row["loudness"]
    shifted = "sub-banks and kinds of event" if has(row, "observing") else "sub-banks"
    return terms | {f"Shift that puts the {shifted} on one scale": row["score"] - row["bank_score"]}


def _cards(row: Row, sources: Sources) -> list[Card]:
    bound = "> " * bool(row["ifar_is_bound"])
    detail = f"IFAR {_ifar(row).text} yr"
    first, *others = _triggered(row, sources.config)
    if has(row, "reason"):
        verdict = Card(
            "Vetoed",
            f"{row['reason']} in {row['vetoed_in'].replace(' ', ' and ')}",
            f"Without the veto it would have {detail}.",
        )
    elif not others:
        verdict = Card(
            "Significance",
            f"One false alarm in {bound}{wording.duration(row['ifar_yr'] * YEAR_S)}",
            f"{detail}{', extrapolated' * bool(row['ifar_is_extrapolated'])}. False-alarm probability "
            f"{_false_alarms(row).text} over the whole search. Only {first} triggered. {_NEVER_ALONE}",
        )
    else:
        verdict = Card(
            "Significance",
            f"One false alarm in {bound}{wording.duration(row['ifar_yr'] * YEAR_S)}",
            f"{detail}; {bank_ifar(row).text} yr within its sub-bank. "
            f"False-alarm probability {_false_alarms(row).text} over the whole search. "
            f"p_astro {_p_astro(row).text}."
            + " It is louder than all the background, so the IFAR is a lower bound."
            * bool(bound),
        )
    observing = f" Observing: {row['observing'].replace(' ', ', ')}." if has(row, "observing") else ""
    delays = (f", {1e3 * (of_detector(row, 'gps', each) - row['gps']):+.1f} ms in {each}" for each in others)
    return [
        verdict,
        Card(
            "Merger",
            f"{wording.utc(row['gps'])} UTC",
            f"GPS {row['gps']:.3f} in {first}{''.join(delays)}. Run {row['run']}.{observing}",
        ),
        Card(
            "Best template",
            f"{row['m1']:.1f} + {row['m2']:.1f} M☉",
            f"Detector frame; spins {row['s1z']:.2f} and {row['s2z']:.2f}. Sub-bank {row['bank']}, template "
            f"{row['template']}. These label the template and do not measure the source.",
        ),
    ]


def _mode_table(row: Row, fits: Mapping[str, Fit]) -> Grid:
    modes = next(iter(fits.values())).modes
    return Grid(
        ["Detector", *(f"ρ² of {mode}" for mode in modes), "Sum", "ρ² in the search"],
        [
            [
                detector,
                *map(fixed, fit.rho2),
                fixed(fit.rho2.sum()),
                fixed(of_detector(row, "rho2", detector)),
            ]
            for detector, fit in fits.items()
        ],
        "Noise alone gives each mode about 2. The search's value also makes up for any hole in the template.",
    )


def _veto_tables(row: Row, sources: Sources) -> list[Block]:
    config = sources.config
    detectors = _triggered(row, config)
    measured = {name: meaning for name, meaning in STATISTICS.items() if f"{name}_{detectors[0]}" in row}
    statistics: list[list[Cell | str]] = [
        [
            name,
            *(rounded(float(loose(row)[f"{name}_{each}"])) for each in detectors),
            wording.typeset(meaning),
        ]
        for name, meaning in (measured | SURROUNDINGS).items()
        if f"{name}_{detectors[0]}" in row
    ]
    values = cast(
        Statistics,
        {name: np.array([loose(row)[f"{name}_{each}"] for each in detectors]) for name in measured},
    )
    untested = np.isnan(values["fit_rho2"])
    is_former = bool(np.isnan(loose(row).get(f"hole_share_{detectors[0]}", np.nan)))
    is_precessing = sources.models[row["run"]].statistic._has_precessing_cuts
    options = config.ranking.glitch_hypothesis, is_former, is_precessing
    cuts = [
        [name, *np.select([untested, failed], ["not tested", "FAILS"], "passes").tolist()]
        for name, failed in failed_cuts(values, *options).items()
    ]
    soft = sources.results.summary["runs"][row["run"]]["vetoes"] == "soft"
    return [
        Grid(
            ["Statistic", *detectors, "Meaning"],
            statistics,
            "Each detector is tested alone, with the template that fits it best."
            + " A dash marks a trigger too weak to test." * bool(untested.any()),
            words=(0, len(detectors) + 1),
        ),
        Grid(
            ["Hard cut", *detectors],
            cuts,
            "This run used soft vetoes, which act through glitch_log_ratio. The cuts decide nothing."
            if soft
            else "A candidate that fails a cut in either detector is vetoed.",
        ),
    ]


def estimation_snippet(row: Row, config: Config) -> str:
    """Return Python that starts parameter estimation on a candidate."""
    return SNIPPET.format(gps=row["gps"])


def candidate_page(row: Row, sources: Sources) -> Page:
    """Return the page of a row of `candidates` or of `vetoed`."""
    config, bank, name = sources.config, sources.results.banks[row["bank"]], page_name(row)
    fits, holes = {}, {}
    for detector in _triggered(row, config):
        merger = of_detector(row, "gps", detector)
        trigger = merger - float(bank.merger_offset[row["fine_template"]])
        piece = sources._piece_at(detector, trigger)
        fits[detector] = fit_template(bank, piece, row["template"], row["fine_template"], merger)
        holes[detector] = piece.missing - merger
    terms = score_terms(row, config, bank.log_prior[row["template"]])
    score = Grid(
        ["Term", "Value"],
        [(term, fixed(value)) for term, value in (terms | {"Score": row["score"]}).items()],
        "Scores are twice a log likelihood ratio. In a long run, noise reaches 0 about once.",
    )
    event = wording.printable(row["known_event"])
    short_title = (event if len(event) <= 32 else event[:31] + "…") or row["name"]
    followed = sources._follow_ups.get(trigger_key(row), [])
    measured: list[Block] = [
        Text(
            "To learn what it is, with a posterior and a sky map, run this in the folder that holds report/:"
        ),
        Code(f"imri-search follow-up . {row['gps']:.3f}"),
    ]
    estimation = Text("This starts a full run with precession in cogwheel, from the follow-up's posterior.")
    cards = _cards(row, sources)
    if followed:
        measured = _follow_up_section.blocks(name, followed)
        cards.insert(1, _follow_up_section.card(followed[0]))
    return Page(
        name,
        f"{'Vetoed candidate' if 'reason' in row else 'Candidate'} {row['name']}"
        + f" ({event})" * bool(event),
        [
            Section(
                "Strain",
                [
                    scan_plot(name, short_title, fits, holes),
                    fit_plot(name, fits),
                    _mode_table(row, fits),
                ],
            ),
            Section("Follow-up", [*measured, estimation, Code(estimation_snippet(row, config))]),
            Section("Score", [score]),
            Section("Vetoes", _veto_tables(row, sources)),
        ],
        cards,
    )
