"""PyCBC's bare matched filter on templates from speed.py. It runs in the peer's own environment."""

import json
import sys
import time

import numpy as np
from pycbc import fft, scheme
from pycbc.filter import MatchedFilterControl
from pycbc.types import FrequencySeries, zeros

RATE = 1024


def measure(templates, duration_s, overlap_s):
    """Return seconds of data times modes filtered in a CPU second."""
    size, random = duration_s * RATE // 2 + 1, np.random.default_rng(0)
    segments = []
    for _ in range(4):
        noise = (random.normal(size=size) + 1j * random.normal(size=size)).astype(np.complex64)
        segments.append(FrequencySeries(noise, delta_f=1 / duration_s))
        segments[-1].analyze = slice(overlap_s * RATE, duration_s * RATE)
    memory = zeros(size, dtype=np.complex64)
    control = MatchedFilterControl(
        16.0,
        None,
        5.5,
        duration_s * RATE,
        1 / duration_s,
        np.complex64,
        segments,
        memory,
        use_cluster=True,
        cluster_function="symmetric",
    )
    spent = 0.0
    for template in templates:
        # Templates count as already in memory, so the copy is not timed.
        memory.data[:] = template / np.linalg.norm(template)
        start = time.process_time()
        for number in range(len(segments)):
            control.matched_filter_and_cluster(number, 16 / duration_s**2, RATE // 10)
        spent += time.process_time() - start
    return len(templates) * len(segments) * (duration_s - overlap_s) / spent


stored = np.load(sys.argv[1])
fft.backend_support.set_backend(["mkl"])
with scheme.MKLScheme(num_threads=1):
    rates = {name: measure(stored[name], int(name), int(sys.argv[2])) for name in stored.files}
print(json.dumps(rates))
