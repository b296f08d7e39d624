"""How files of earlier format versions are read. No other module knows how the versions differ.

Version 2 added the shapes of glitches to the statistics of triggers, and to the inputs of a ranking model.
Version 3 added the false-alarm probability to candidates, and the law behind p_astro to a ranking model, and
`hole_share` to triggers. It also packs raw and whitened strain, under new names in their files; the stores
read whichever is there. Version 4 added the precessing fit to triggers and pairs. It stores the `fits` of
triggers as steps, and packs the signals of injections; each such column or signal says so itself. Its
candidates say which detectors triggered.

Two kinds of change need no code here: a field of a record that is newer than its file takes its default
(`bank.store.rebuild`), and a drift that a conditioned file lacks is measured.
"""

from collections.abc import Callable, Mapping
from typing import Any, cast

import numpy as np

from imrisearch.errors import UserError
from imrisearch.tables import _Typed
from imrisearch.tables._ranked import Candidates
from imrisearch.tables._search import GlitchShapes, PrecessingFit, Scored, Statistics, TriggerTests
from imrisearch.tables._typed import has, loose, names_of


def with_glitch_shapes(table: _Typed, shape: tuple[int, ...]) -> _Typed:
    """Fill in with NaN, of this shape, the statistics that earlier versions lack."""
    lacking = {*names_of(GlitchShapes), *names_of(PrecessingFit), "hole_share"} - {*table}
    return cast(_Typed, {**table, **{name: np.full(shape, np.nan, np.float32) for name in sorted(lacking)}})


def with_every_column(scored: Scored) -> Scored:
    """Fill in the statistics, and give pairs scored without sidebands or a third detector no gain."""
    count = len(scored["coherent"])
    none = {
        "shared_precession": np.zeros(count, np.float32),
        "own_precession": np.zeros((count, 2), np.float32),
        "third_detector": np.zeros(count, np.float32),
    }
    return with_glitch_shapes(cast(Scored, {**none, **scored}), (count, 2))


def has_precessing_fit(statistics: Statistics) -> np.ndarray:
    return np.isfinite(loose(statistics).get("precessing_rho2", np.full(len(statistics["fit_rho2"]), np.nan)))


def has_glitch_shapes(statistics: Statistics) -> bool:
    """Say whether every tested trigger has those statistics."""
    tested = np.isfinite(statistics["fit_rho2"])
    return has(statistics, "burst_rho2") and bool(np.isfinite(statistics["burst_rho2"][tested]).all())


def allows_for_holes(tests: TriggerTests) -> np.ndarray:
    """Say which triggers were tested with the holes taken out of their template."""
    return np.isfinite(loose(tests).get("hole_share", np.full(len(tests["flags"]), np.nan)))


def has_precessing_fits(statistics: Statistics) -> bool:
    """Say whether every tested trigger has one."""
    return bool(has_precessing_fit(statistics)[np.isfinite(statistics["fit_rho2"])].all())


def require_statistics(statistics: Statistics, precessing: bool) -> None:
    if not has_glitch_shapes(statistics) or (precessing and not has_precessing_fits(statistics)):
        raise UserError(
            "These candidates were scored by an earlier release, and lack statistics that this ranking "
            "model uses. Run their search again, which scores them anew."
        )


def with_false_alarm_probability(stored: Candidates, add: Callable[[Candidates], Candidates]) -> Candidates:
    """Let `add` supply the column that versions 1 and 2 lack."""
    return stored if has(stored, "false_alarm_probability") else add(stored)


def with_detectors(stored: Candidates, pair: str) -> Candidates:
    """Fill in the columns that the candidates of one pair lack up to version 3."""
    count = len(stored["ifar_yr"])
    if has(stored, "detectors"):
        return stored
    return {
        **stored,
        "detectors": np.full(count, pair, object),
        "ifar_is_extrapolated": np.zeros(count, bool),
    }


def ranking_defaults(model_settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return a stored model's own values of the keys under `ranking` whose defaults have changed."""
    stored = model_settings.get("ranking", {})
    return {key: stored[key] for key in ("sum_over_templates",) if key in stored}


def model_notes(has_signal_law: bool) -> list[str]:
    """Return what a run must say of a stored model. One without the law predates version 3."""
    note = (
        "The ranking model is from a release that scored loud events, and vetoed in a 22-only search, in "
        "another way, so these IFARs are approximate. Run the model's own search again to renew it."
    )
    return [] if has_signal_law else [note]
