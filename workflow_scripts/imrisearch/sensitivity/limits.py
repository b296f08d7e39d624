"""The IFAR at which limits are set, and what the candidates above it say of the expected count."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammainc, gammaincinv, gammaln, softmax, xlogy

from imrisearch.config.sensitivity import RatesConfig
from imrisearch.ranking._detection import IFAR_TOLERANCE, MAX_FALSE_ALARM_PROBABILITY, DetectionRule
from imrisearch.sensitivity.volume import INTERVAL

CONFIDENCE = 0.9
MAX_CHANCE = MAX_FALSE_ALARM_PROBABILITY
_INTERVAL_NOTE = (
    "The result is a rate interval: at each grid point, the rate if every signal came from that population."
)


@dataclass(frozen=True)
class Threshold:
    """The IFAR above which injections are found and candidates are counted."""

    ifar_yr: float
    origin: str  # "setting", "loudest_candidate", "significant", "no_candidates" or "forecast"
    is_capped: bool  # lowered to the background time
    candidates: int  # new ones that count against the limit
    significant: int  # new ones that count as detections
    statement: str


def poisson_limit(count: int) -> float:
    """Return the 90% upper limit on a Poisson mean after `count` events: 2.303 for none."""
    return float(gammaincinv(count + 1, CONFIDENCE))


def signal_count_interval(count: int, false_alarms: float) -> tuple[float, float]:
    """Return the 90% interval of the signals' mean, after `count` events of which noise expects some.

    The posterior is mu^(-1/2) (mu + false_alarms)^count exp(-mu): a sum of gamma laws, one for each number
    of the events that are signals.
    """
    signals = np.arange(count + 1)
    noise = count - signals
    chance = softmax(
        xlogy(noise, false_alarms) - gammaln(noise + 1) - gammaln(signals + 1) + gammaln(signals + 0.5)
    )
    low, high = (
        brentq(
            lambda mean, level: chance @ gammainc(signals + 0.5, mean) - level, 0, 2 * count + 20, (level,)
        )
        for level in INTERVAL
    )
    return low, high


def choose_threshold(
    settings: RatesConfig,
    new_ifars_yr: np.ndarray,
    live_yr: float,
    background_yr: float,
    _rule: DetectionRule | None = None,
) -> Threshold:
    """Choose the threshold, given the IFARs of the candidates that are no known events.

    background_yr : the longest background time of a run with injections, which no injection's IFAR passes.
    """

    def count_from(ifar_yr: float) -> int:
        return int(np.sum(new_ifars_yr >= ifar_yr * (1 - IFAR_TOLERANCE)))

    rule = _rule or DetectionRule(live_yr, background_yr, settings.significant_ifar_yr)
    significant = rule.count(new_ifars_yr)
    if settings.ifar_yr is not None:
        wanted, origin, why = settings.ifar_yr, "setting", "as the settings ask"
    elif significant:
        wanted, origin, why = rule.ifar_yr, "significant", "from which a candidate is significant"
    elif count_from(np.finfo(float).tiny):
        wanted, origin, why = (
            float(new_ifars_yr.max()),
            "loudest_candidate",
            "that of the loudest new candidate",
        )
    else:
        wanted, origin, why = live_yr, "no_candidates", "the live time, since there is no new candidate"

    ifar_yr = min(wanted, background_yr)
    is_capped = wanted > background_yr * (1 + IFAR_TOLERANCE)
    if is_capped:
        why = f"the background time, which is too short to measure {wanted:.3g} yr"
    # Nothing lies above the loudest candidate, unless the background is too short to say how loud it is.
    is_bound = rule.is_bound or wanted >= background_yr * (1 - IFAR_TOLERANCE)
    counted = 0 if origin == "loudest_candidate" and not is_bound else count_from(ifar_yr)
    sentences = [rule.statement(new_ifars_yr)]
    sentences += [_INTERVAL_NOTE] * bool(significant)
    sentences.append(f"Limits are set at an IFAR of {ifar_yr:.3g} yr, {why}.")
    if counted:
        sentences.append(f"They allow for the {counted} new candidate{'s' * (counted > 1)} at or above it.")
    return Threshold(ifar_yr, origin, is_capped, counted, significant, " ".join(sentences))
