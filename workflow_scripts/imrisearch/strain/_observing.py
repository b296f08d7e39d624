"""A network's time, by which of its detectors observe."""

from collections.abc import Mapping, Sequence

import numpy as np

from imrisearch.config._network import Kind, Network
from imrisearch.strain import segments

# By detector, (n, 2) GPS segments.
Times = Mapping[str, np.ndarray]


def time_of(kinds: Sequence[Kind], times: Times) -> np.ndarray:
    """Return the segments in which any of these kinds of event is possible."""
    return segments.union(*(segments.intersect(*(times[each] for each in kind)) for kind in kinds))


def time_of_only(on: Kind, times: Times) -> np.ndarray:
    """Return the segments in which these detectors observe, and no other."""
    return segments.subtract(
        time_of([on], times), segments.union(*(times[off] for off in times if off not in on))
    )


def time_by_set(network: Network, times: Times) -> dict[tuple[str, ...], np.ndarray]:
    """Return the segments in which just the detectors of each searched set observe."""
    return {on: time_of_only(on, times) for on in network.searched_sets}
