"""BHPTNRSur2dq1e3 through gwsurrogate, from the user's data file. It has not been run on the real model."""

from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path

import numpy as np

from imrisearch.errors import UserError
from imrisearch.waveforms.binary import Binary, _l_and_m

MODEL = "BHPTNRSur2dq1e3"
MAX_SPIN = 0.8
INVERSE_Q_RANGE = (3.0, 1000.0)
# The model has a fixed length in units of mass, so lighter binaries would start inside the band.
MIN_TOTAL_MASS = 100.0


def check_range(binary: Binary) -> None:
    """Refuse a binary that the model does not cover."""
    limits = {
        f"|s1z| < {MAX_SPIN:g}": abs(binary.s1z) < MAX_SPIN,
        "s2z = 0": binary.s2z == 0,
        # Masses rebuilt from a total and a ratio may fall short by a rounding error.
        f"a total mass of at least {MIN_TOTAL_MASS:g}": binary.total_mass >= MIN_TOTAL_MASS * (1 - 1e-12),
        "m1/m2 from {:g} to {:g}".format(*INVERSE_Q_RANGE): (
            INVERSE_Q_RANGE[0] <= binary.m1 / binary.m2 <= INVERSE_Q_RANGE[1]
        ),
    }
    if broken := [limit for limit, holds in limits.items() if not holds]:
        raise UserError(
            f"{MODEL} needs {' and '.join(broken)}, and was asked for m1 = {binary.m1:.4g}, "
            f"m2 = {binary.m2:.4g}, s1z = {binary.s1z:.3g}, s2z = {binary.s2z:.3g}. Build the bank with "
            "another model. In studies.other_models this one is kept within its range."
        )


@cache
def _load(surrogate_file: str | None) -> Callable:
    if not surrogate_file or not Path(surrogate_file).is_file():
        raise UserError(
            f"{MODEL} needs its data file, and bank.surrogate_file is {surrogate_file!r}, which is no file. "
            f"Set it to the path of {MODEL}.h5."
        )
    try:
        from gwsurrogate.surrogate import SURROGATE_CLASSES
    except ImportError as error:
        raise UserError(
            f"{MODEL} needs gwsurrogate, which does not import ({error}). Install the extra `surrogate`."
        ) from error
    if MODEL not in SURROGATE_CLASSES:
        raise UserError(
            f"The installed gwsurrogate has no {MODEL}, only {', '.join(SURROGATE_CLASSES)}. "
            "Install a version that has it, or choose another model."
        )
    # Not LoadSurrogate: it takes the model from the file's name, and downloads for a name without ".h5".
    try:
        return SURROGATE_CLASSES[MODEL](str(surrogate_file))
    except (OSError, KeyError, ValueError) as error:
        raise UserError(
            f"{surrogate_file} cannot be read as {MODEL} ({error}). Get the file again."
        ) from error


def surrogate_modes(
    surrogate_file: str | None, binary: Binary, modes: Sequence[int], rate: int
) -> tuple[np.ndarray, dict[int, np.ndarray]]:
    """Return times in s from the peak, and h_lm(t) at 1 Mpc by mode, over the model's whole length."""
    check_range(binary)
    times, by_lm, _ = _load(surrogate_file)(
        binary.m1 / binary.m2,
        [0.0, 0.0, binary.s1z],
        [0.0, 0.0, 0.0],
        M=binary.total_mass,
        dist_mpc=1.0,
        dt=1 / rate,
        f_low=0,
        mode_list=[_l_and_m(mode) for mode in modes],
        units="mks",
    )
    return np.asarray(times), {mode: np.asarray(by_lm[_l_and_m(mode)]) for mode in modes}
