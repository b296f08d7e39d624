"""Run PyCBC's own programs on the frames of strain_files.py, from its bank to its coincidences.

The noise's fits and the slides come from the frames without signals. Each file is named after the command
that made it, so with other settings only what they change is run again. After an edit to bank.ini, delete
the folder `work`.
"""

import argparse
import hashlib
import json
import os
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py
import numpy as np
import yaml
from scipy import stats

from imrisearch.ranking.significance import YEAR_S
from imrisearch.strain import segments
from imrisearch.waveforms.noise_curves import curve_points
from testbed.peer import DETECTORS, ifars_yr

HERE = Path(__file__).parent
# Each job makes all the templates anew, so jobs are long.
JOB_S = 20_480
# Slides are spaced so as to give this much, which is 40 events at an IFAR of 0.1 years.
BACKGROUND_YR, LEAST_SLIDE_S = 4, 0.1
# All are kept above this IFAR, as found from one in so many of them.
LEAST_IFAR_YR, ROUGH_FACTOR = 5e-4, 100
BANK_NOISE = "O3-L1"

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path, help="of strain_files.py")
parser.add_argument("--name", default="pycbc", help="of the result, for compare.py")
parser.add_argument("--set", action="append", default=[], metavar="PROGRAM.OPTION=VALUE")
parser.add_argument("--tuning", type=Path, help="another folder, whose injections give the templates' prior")
parser.add_argument("--programs", type=Path, default=HERE.parents[1] / ".venv-peer/bin")
parser.add_argument("--cores", type=int, default=2)
arguments = parser.parse_args()
folder, cpu_s = arguments.folder.resolve(), {}
settings = yaml.safe_load((HERE / "settings.yaml").read_text(encoding="utf-8"))
for each in arguments.set:
    key, value = each.split("=", 1)
    section, option = key.split(".")
    settings[section][option] = yaml.safe_load(value)
(work := folder / "work").mkdir(exist_ok=True)


def digest(values):
    return hashlib.sha256(json.dumps(values).encode()).hexdigest()[:12]


def run(program, output_option, purpose, options):
    """Return the file that a program writes, and add its CPU time to that of a purpose."""
    words = []
    for option, value in (settings.get(program, {}) | options).items():
        if value is not None and value is not False:
            values = [] if value is True else value if isinstance(value, list) else [value]
            words += [f"--{option}", *map(str, values)]
    # pycbc_inspiral reads the detector from the start of the file's name.
    label = options.get("channel-name", "H1L1").split(":")[0]
    path = work / f"{label}-{program}-{digest(words)}.hdf"
    if not (timed := path.with_suffix(".cpu_s")).exists():
        path.unlink(missing_ok=True)
        with path.with_suffix(".log").open("w") as log:
            command = [arguments.programs / f"pycbc_{program}", *words, f"--{output_option}", path]
            process = subprocess.Popen(
                command, stdout=log, stderr=log, env=os.environ | {"OMP_NUM_THREADS": "1"}
            )
            _, process.returncode, usage = os.wait4(process.pid, 0)
        if process.returncode:
            raise SystemExit(f"pycbc_{program} failed. See {log.name}")
        timed.write_text(str(usage.ru_utime + usage.ru_stime))
    cpu_s.setdefault(purpose, []).append(float(timed.read_text()))
    return path


def make_bank():
    frequencies, psd = curve_points(BANK_NOISE)
    np.savetxt(work / "psd.txt", np.column_stack([[1, *frequencies], [psd[0], *psd]]))
    placed = run(
        "brute_bank",
        "output-file",
        "set-up",
        {"input-config": HERE / "bank.ini", "psd-file": work / "psd.txt"},
    )
    return run("coinc_bank2hdf", "output-file", "set-up", {"bank-file": placed})


def template_priors(bank):
    """Write the densities of the injections and of the templates, at each template, for the `kde` feature."""

    def coordinates(m1, m2, s1z, s2z):
        return np.array(
            [np.log((m1 * m2) ** 0.6 / (m1 + m2) ** 0.2), np.log(m1 / m2), (m1 * s1z + m2 * s2z) / (m1 + m2)]
        )

    with h5py.File(bank) as file, np.load((arguments.tuning or folder) / "injections.npz") as injections:
        templates = coordinates(*(file[name][:] for name in ("mass1", "mass2", "spin1z", "spin2z")))
        signals = coordinates(*(injections[name] for name in ("m1", "m2", "s1z", "s2z")))
    of_templates = stats.gaussian_kde(templates)(templates)
    # Higher modes and precession ring templates far from the source, so a tenth is spread over the bank.
    densities = {
        "template": of_templates,
        "signal": 0.9 * stats.gaussian_kde(signals)(templates) + 0.1 * of_templates,
    }
    paths = [work / f"{name}-kde-{digest(each.tolist())}.hdf" for name, each in densities.items()]
    for path, (name, density) in zip(paths, densities.items(), strict=True):
        with h5py.File(path, "w") as file:
            file.attrs["stat"], file["data_kde"] = f"{name}-kde_file", density
    return paths


def filter_jobs(kind, detector, bank):
    options = settings["inspiral"]
    before, after = options["segment-start-pad"], options["segment-end-pad"]
    length, stride = options["psd-segment-length"], options["psd-segment-stride"]
    psd_s = length + stride * (options["psd-num-segments"] - 1)
    for first, last in (searched if kind == "quiet" else loaded).tolist():
        [(least, greatest)] = (each for each in usable[detector].tolist() if each[0] <= first < each[1])
        edges = np.linspace(first, last, -(-(last - first) // JOB_S) + 1).astype(int).tolist()
        for start, end in zip(edges, edges[1:], strict=False):
            low = max(least, min(start - before, end + after - psd_s))
            high = min(greatest, max(end + after, low + psd_s))
            yield {
                "frame-files": sorted((folder / kind).glob(f"*-{detector}_*.gwf")),
                "channel-name": f"{detector}:STRAIN",
                "bank-file": bank,
                "psd-num-segments": (min(high - low, psd_s) - length) // stride + 1,
                "gps-start-time": low,
                "gps-end-time": high,
                "trig-start-time": start,
                "trig-end-time": end,
            }


def triggers(kind, bank, pool):
    """Return each detector's merged file."""
    started = [
        [pool.submit(run, "inspiral", "output", kind, job) for job in filter_jobs(kind, detector, bank)]
        for detector in DETECTORS
    ]
    parts = ({"trigger-files": [job.result() for job in jobs], "bank-file": bank} for jobs in started)
    return list(pool.map(lambda each: run("coinc_mergetrigs", "output-file", kind, each), parts))


def noise_fit(detector, merged, bank):
    given = {"trigger-file": merged, "bank-file": bank, "ifo": detector}
    rough = run("fit_sngls_by_template", "output", "quiet", settings["ranking"] | given)
    return run(
        "fit_sngls_over_multiparam", "output", "quiet", {"template-fit-file": rough, "bank-file": bank}
    )


def coincidences(kind, merged, bank, statistics, slide_s=None, least=None):
    """Return the events' times in H1, scores and slides, and the time left by the vetoes of gates."""
    given = {"trigger-files": merged, "template-bank": bank, "statistic-files": statistics}
    given |= {"pivot-ifo": DETECTORS[0], "fixed-ifo": DETECTORS[1], "timeslide-interval": slide_s}
    given["loudest-keep-values"] = None if least is None else f"[{least:.2f}:{ROUGH_FACTOR * 10}]"
    with h5py.File(run("coinc_findtrigs", "output-file", kind, settings["ranking"] | given)) as file:
        if np.isposinf(file["stat"][:]).any():
            raise SystemExit(
                "Some templates have no fit. Add --set fit_sngls_over_multiparam.smoothing-method=n_closest."
            )
        kept = file["decimation_factor"][:] == 1
        return *(file[each][:][kept] for each in ("H1/time", "stat", "timeslide_id")), file.attrs[
            "coinc_time"
        ]


def background(merged, bank, statistics):
    """Return the loud end of all the slides. A few slides say where that starts, and rank the zero lag."""
    _, score, slide, kept_s = coincidences("quiet", merged, bank, statistics, ROUGH_FACTOR * slide_s)
    background_s = kept_s**2 / slide_s
    rough = score[slide != 0], background_s / ROUGH_FACTOR
    least = rough[0][ifars_yr(rough[0], *rough) < LEAST_IFAR_YR].max()
    zero_lag = ifars_yr(score[slide == 0], *rough)
    gps, score, slide, _ = coincidences("quiet", merged, bank, statistics, slide_s, least)
    return {
        "background_gps": gps[slide != 0],
        "background_score": score[slide != 0],
        "background_s": background_s,
        "zero_lag_ifar_yr": zero_lag,
        "live_s": kept_s,
    }


usable = {each: np.loadtxt(folder / f"{each}.txt", int, ndmin=2) for each in DETECTORS}
searched = segments.intersect(*usable.values()).astype(int)
loaded = np.loadtxt(folder / "loaded.txt", int, ndmin=2)
live_s = segments.total(searched)
slide_s = max(round(live_s**2 / (BACKGROUND_YR * YEAR_S), 2), LEAST_SLIDE_S)
bank = make_bank()
with ThreadPoolExecutor(arguments.cores) as pool:
    quiet, loud = (triggers(kind, bank, pool) for kind in ("quiet", "signals"))
    statistics = [*pool.map(noise_fit, DETECTORS, quiet, [bank] * 2), *template_priors(bank)]
    statistics.append(run("dtphase", "output-file", "set-up", {}))
    slid = pool.submit(background, quiet, bank, statistics)
    gps, score, *_ = pool.submit(coincidences, "signals", loud, bank, statistics).result()
result = slid.result() | {"bank": str(bank), "found_gps": gps, "found_score": score}
np.savez(folder / f"{arguments.name}.npz", cpu_s=sum(cpu_s["quiet"]), **result)
print(
    "CPU s:", *(f"{purpose} {sum(each):.0f};" for purpose, each in cpu_s.items()), f"for {live_s:.0f} live s"
)
