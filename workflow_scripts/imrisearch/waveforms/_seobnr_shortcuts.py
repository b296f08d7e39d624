"""Quicker stand-ins for what pyseobnr does beside its physics. All that relies on its internals is here.

They move a signal about as much as a change in the last digit of a mass does.
"""

import copy
import importlib.metadata
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from types import ModuleType
from typing import Any

import numpy as np

from imrisearch.waveforms._splines import cubic_spline

# Any other version runs as it is, since a stand-in might change its signals unseen.
_TESTED_VERSIONS = ("0.3.7",)
# A knot's pull on a cubic spline falls by 3.7 at each further knot, so beyond these it is below rounding.
_PEAK_REACH = 32
# The model resamples its last 250 M at 0.1 M. It needs that only where it attaches the merger, which is in
# the last 60 M at any spin and mass ratio. Thinning the rest makes a mismatch of about 1e-9 at most.
_DENSE_ROWS, _STRIDE = 800, 10


class _LateScri(ModuleType):
    """pyseobnr needs scri only to rotate whole modes, and to annotate that. Importing it takes a second."""

    def WaveformModes(self, **fields: Any) -> Any:
        return self.__getattr__("WaveformModes")(**fields)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        if sys.modules.get("scri") is self:
            del sys.modules["scri"]
        return getattr(importlib.import_module("scri"), name)


@contextmanager
def scri_put_off() -> Iterator[None]:
    """Give whatever imports scri within the block a module that loads it on first use."""
    late = _LateScri("scri")
    sys.modules.setdefault("scri", late)
    try:
        yield
    finally:
        if sys.modules.get("scri") is late:
            del sys.modules["scri"]


def _near_the_peak(find: Callable[..., float], time: np.ndarray, amplitude: np.ndarray, **rest: Any) -> float:
    peak = int(np.argmax(amplitude))
    near = slice(max(peak - _PEAK_REACH, 0), peak + _PEAK_REACH)
    return find(time[near], amplitude[near], **rest)


def _thinned(resample: Callable[..., np.ndarray], *arguments: Any, **options: Any) -> np.ndarray:
    """Return the rows of the plunge's dynamics, without most of those before its end."""
    rows = resample(*arguments, **options)
    left = np.arange(len(rows))[::-1]
    return rows[(left < _DENSE_ROWS) | (left % _STRIDE == 0) | (left == len(rows) - 1)]


def _compiled_solver(_: Any) -> Callable[..., Any]:
    from imrisearch.waveforms._spin_steps import solve_spins

    return solve_spins


_MODEL, _DYNAMICS = "pyseobnr.models.SEOBNRv5HM", "pyseobnr.eob.dynamics."
# By module and name, how a stand-in is made from the original. "" means every module.
_STAND_INS: dict[tuple[str, str], Callable[[Any], Any]] = {
    ("", "CubicSpline"): lambda _: cubic_spline,
    (_DYNAMICS + "integrate_ode_prec", "interpolate_dynamics"): lambda dense: partial(_thinned, dense),
    (_DYNAMICS + "pn_evolution_opt", "solve_ivp"): _compiled_solver,
    # The model copies whole sets of modes, and reads no original again.
    (_MODEL, "deepcopy"): lambda _: copy.copy,
    (_MODEL, "estimate_time_max_amplitude"): lambda find: partial(_near_the_peak, find),
    # Compiled, it returns a typed dict, for which every process would compile for a second.
    (_MODEL, "custom_swsh"): lambda compiled: getattr(compiled, "py_func", compiled),
}


@cache
def _prepare() -> list[tuple[dict[str, Any], str, Any]]:
    """Have numba keep all of pyseobnr's kernels, and return (module's globals, name, stand-in) rows."""
    from numba.core.dispatcher import Dispatcher

    modules = {
        name: vars(module) for name, module in list(sys.modules.items()) if name.startswith("pyseobnr.")
    }
    for kernel in {
        each for names in modules.values() for each in names.values() if isinstance(each, Dispatcher)
    }:
        kernel.enable_caching()
    if importlib.metadata.version("pyseobnr") not in _TESTED_VERSIONS:
        return []
    return [
        (names, name, make(names[name]))
        for (where, name), make in _STAND_INS.items()
        for module, names in modules.items()
        if where in ("", module) and name in names
    ]


@contextmanager
def shortcuts() -> Iterator[None]:
    """Let pyseobnr, which must have been imported, use the stand-ins within the block."""
    originals = [(names, name, names[name]) for names, name, _ in _prepare()]
    try:
        for names, name, stand_in in _prepare():
            names[name] = stand_in
        yield
    finally:
        for names, name, original in originals:
            names[name] = original
