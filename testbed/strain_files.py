"""Writing strain files as GWOSC does, and running the strain stage on them."""

import json
from dataclasses import asdict
from pathlib import Path

import h5py
import numpy as np

from imrisearch.config.data import DataConfig
from imrisearch.config.model import Config, select
from imrisearch.strain.chunks import plan_chunks
from imrisearch.strain.store import StrainReader
from imrisearch.workflow.inputs import config_keys
from imrisearch.workflow.job import Job
from imrisearch.workflow.stages import strain as strain_stage

DETECTORS = ("H1", "L1")
# In O3a, on GWOSC's grid of 4096 s.
T0 = 302_800 * 4096
QUALITY_BITS = ("DATA", "CBC_CAT1", "CBC_CAT2", "CBC_CAT3", "BURST_CAT1", "BURST_CAT2", "BURST_CAT3")
INJECTION_BITS = ("NO_CBC_HW_INJ", "NO_BURST_HW_INJ", "NO_DETCHAR_HW_INJ", "NO_CW_HW_INJ", "NO_STOCH_HW_INJ")
ALL_GOOD = 127
# As in ordinary O3 data, a continuous-wave injection is on.
NO_TRANSIENT_INJECTION = 23


def white(seconds, rate=4096, seed=0):
    """Return white noise of the size of strain."""
    return 1e-21 * np.random.default_rng(seed).normal(size=round(seconds * rate))


def write_gwosc(
    folder, detector, start, values, rate=4096, quality=ALL_GOOD, injections=NO_TRANSIENT_INJECTION
):
    """Write a file in GWOSC's HDF5 layout, with NaN wherever the DATA bit is off, and return its path."""
    seconds = len(values) // rate
    path = Path(folder, f"{detector[0]}-{detector}_GWOSC_O3a_{rate // 1024}KHZ_R1-{start}-{seconds}.hdf5")
    path.parent.mkdir(parents=True, exist_ok=True)
    quality, injections = (np.broadcast_to(mask, seconds).astype(np.uint32) for mask in (quality, injections))
    with h5py.File(path, "w") as file:
        stored = np.where(np.repeat(quality & 1, rate), values, np.nan).astype(values.dtype)
        strain = file.create_dataset("strain/Strain", data=stored, chunks=(rate,), fletcher32=True)
        strain.attrs.update(Xstart=start, Xspacing=1 / rate, Npoints=len(values), Xunits="second", Yunits="")
        file["meta/Detector"], file["meta/GPSstart"], file["meta/Duration"] = detector, start, seconds
        file["quality/simple/DQmask"], file["quality/injections/Injmask"] = quality, injections
        file["quality/simple/DQShortnames"] = np.array(QUALITY_BITS, "S")
        file["quality/injections/InjShortnames"] = np.array(INJECTION_BITS, "S")
    return path


def run_strain_stage(out, detector="H1", chunk_s=2**15, **data):
    """Run the strain stage on every chunk of some data settings, and return all that it stored."""
    config = Config(data=DataConfig(**json.loads(json.dumps(data, default=str))))
    chunks = plan_chunks(config.data, DETECTORS, chunk_s)
    paths = [Path(out, detector, f"{chunk.name}.h5") for chunk in chunks]
    for chunk, path in zip(chunks, paths, strict=True):
        args = {"detector": detector, "chunk": asdict(chunk), "download": config.data.download.model_dump()}
        strain_stage.run(Job({}, {"strain": path}, select(config, config_keys(config.data)), args))
    return StrainReader(paths).read(chunks[0].start, chunks[-1].end)
