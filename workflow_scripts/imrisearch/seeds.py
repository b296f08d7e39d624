"""Random generators keyed by what a draw is for, so that no result depends on how jobs are cut."""

import zlib

import numpy as np


def generator(seed: int, *purpose: int | str) -> np.random.Generator:
    """Return the generator for a config's seed and a purpose, such as ("noise", "H1", gps_cell)."""
    words = [zlib.crc32(part.encode()) if isinstance(part, str) else int(part) % 2**64 for part in purpose]
    return np.random.default_rng([seed, len(words), *words])
