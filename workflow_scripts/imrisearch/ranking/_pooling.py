"""p_astro across observing runs, which share one rate of signals."""

from collections.abc import Mapping, Sequence

import numpy as np

from imrisearch.config._network import is_alone
from imrisearch.ranking.model import RankingModel
from imrisearch.ranking.p_astro import _evidence, _with_one_rate
from imrisearch.tables._ranked import Candidates
from imrisearch.tables._typed import of_detector


def pooled_p_astro(
    candidates: Candidates,
    models: Mapping[str, RankingModel],
    live_s: Mapping[str, float],
    detectors: Sequence[str],
    leaders: Mapping[str, str] | None = None,
) -> np.ndarray:
    """Return the candidates' p_astro. A run without a background or a measured law keeps its own.

    leaders : by run, the pair to which its model and live time belong, if there are other kinds of event.
    """
    result = candidates["p_astro"].copy()
    names = [
        name for name, model in models.items() if model.tail.size and model._signal_scores and live_s[name]
    ]
    if len(names) < 2 or not len(result):
        return result
    # Nearly all candidates are noise, so they sample a run's time evenly.
    volume = (
        np.nanmean([of_detector(candidates, "sensitivity", each) ** 2 for each in detectors], axis=0) ** 1.5
    )
    rows = [np.flatnonzero(candidates["run"] == name) for name in names]
    runs, volume_times = [], []
    for name, own in zip(names, rows, strict=True):
        model, scores = models[name], candidates["score"][own].astype(float)
        leads = candidates["detectors"][own] == leaders[name] if leaders else np.ones(len(own), bool)
        is_new, slides = (
            leads & (candidates["known_event"][own] == ""),
            model.background_time_s / live_s[name],
        )
        runs.append(_evidence(scores, is_new, model.tail, slides, np.array(model._signal_scores)))
        volume_times.append(live_s[name] * float(np.mean(volume[own[leads]] if leads.any() else volume)))
    for own, chances in zip(rows, _with_one_rate(runs, volume_times), strict=True):
        result[own] = chances
    if leaders:
        result[np.array(list(map(is_alone, candidates["detectors"])), bool)] = np.nan
    return result
