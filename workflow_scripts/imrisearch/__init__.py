"""A higher-mode search of LIGO open data for intermediate-mass-ratio inspirals."""

import importlib
import sys
from typing import Any

from imrisearch import _moved

__version__ = "0.1.0"
__all__ = [
    "cogwheel_event",
    "cogwheel_posterior",
    "filter_strain",
    "follow_up_candidate",
    "load_bank",
    "load_results",
    "make_template",
]

sys.meta_path.insert(0, _moved.Finder)


def __getattr__(name: str) -> Any:
    """Import the notebook API on first use, since every job imports this file and few need it."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.api"), name)


def __dir__() -> list[str]:
    return [*globals(), *__all__]
