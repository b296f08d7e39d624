"""Which vetoes reject one detector's trigger: those that always apply, and the hard cuts."""

import numpy as np

from imrisearch.conditioning.accounting import HOLE_GUARD_S
from imrisearch.config.search import RankingConfig
from imrisearch.strain.series import Flag
from imrisearch.tables import _migrations
from imrisearch.tables._search import TriggerTests
from imrisearch.vetoes.cuts import failed_cuts

# A noise variance this far below the PSD's means that the strain is not what the PSD describes.
LEAST_DRIFT = 0.25
# Too little is left of such a template for the tests to tell a signal from the rest of a glitch.
_MOST_IN_HOLES = 0.7


def vetoing_flags(settings: RankingConfig) -> Flag:
    flags = Flag.VETO_LIST
    for name in settings.quality_flags:
        flags |= Flag[name]
    return flags


def active_flags(flags: np.ndarray, settings: RankingConfig) -> np.ndarray:
    """Return the flags that veto. GWOSC's CAT3 bit includes all CAT2 time, which counts as CAT2 alone."""
    return (
        flags
        & ~np.where(flags & Flag.CAT2, Flag.CAT3, 0).astype(np.uint8)
        & np.uint8(vetoing_flags(settings))
    )


def detector_vetoes(
    statistics: TriggerTests, settings: RankingConfig, cuts: bool, _former: bool = False
) -> dict[str, np.ndarray]:
    """Return by name, most basic first, which of one detector's triggers each veto rejects.

    _former : veto as format versions 1 and 2 did, for a ranking against a background of theirs.
    """
    flags = active_flags(statistics["flags"], settings)
    vetoes = {str(flag.name).lower(): (flags & flag) > 0 for flag in vetoing_flags(settings)}
    is_judged = _migrations.allows_for_holes(statistics) & (not _former)
    vetoes["hole"] = ~is_judged & (statistics["hole_distance"] < HOLE_GUARD_S)
    if is_judged.any():
        vetoes["hole"] |= statistics["hole_share"] > _MOST_IN_HOLES
    vetoes["drift"] = statistics["drift"] < LEAST_DRIFT
    options = settings.glitch_hypothesis, _former, settings.precession
    return vetoes | (failed_cuts(statistics, *options) if cuts else {})
