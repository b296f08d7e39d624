"""Measure the CPU time that each source of strain takes. Run as `python benchmarks/strain.py`."""

import tempfile
import time
from pathlib import Path

from testbed.strain_files import T0, run_strain_stage, white, write_gwosc

SECONDS = 2048


def measure(label: str, folder: str, **data: object) -> None:
    start = time.process_time()
    run_strain_stage(Path(folder, "out"), start=T0, end=T0 + SECONDS, **data)
    print(f"{label}: {1e3 * (time.process_time() - start) / SECONDS:.2f} ms of CPU a second of strain")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        measure("simulation, Gaussian", folder, simulation={"gaussian": True, "signals": []})
        measure("simulation, default", folder, simulation={"signals": []})
        for rate in (4096, 16384):
            write_gwosc(Path(folder, str(rate)), "H1", T0, white(SECONDS, rate), rate)
            measure(f"uncompressed HDF5 at {rate} Hz", folder, path=Path(folder, str(rate)))


if __name__ == "__main__":
    main()
