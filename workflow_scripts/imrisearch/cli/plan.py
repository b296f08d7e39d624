"""`imri-search plan`: what a config needs, before anything runs."""

import argparse
import tempfile
from pathlib import Path

from imrisearch.cli.options import config_from
from imrisearch.workflow._expected import AVX512_SHARE, Expected, has_avx512
from imrisearch.workflow.layout import Layout, chunk_length
from imrisearch.workflow.prepare import lay_out
from imrisearch.workflow.terminal import duration, size

GWOSC_FILE_S = 4096
# 4096 float64 samples a second, which gzip hardly shrinks.
GWOSC_FILE_BYTES = GWOSC_FILE_S * 4096 * 8


def download_bytes(layout: Layout) -> int:
    """Return the size of the GWOSC files that the span touches, if none is missing."""
    if not layout.config.data._is_downloaded:
        return 0
    files = {
        index
        for chunk in layout.chunks
        for index in range(chunk.start // GWOSC_FILE_S, (chunk.end - 1) // GWOSC_FILE_S + 1)
    }
    return len(files) * len(layout.config.detectors) * GWOSC_FILE_BYTES


def _observed(expected: Expected) -> str:
    network = expected.layout.config._network
    own = {detector: expected.seconds((detector,)) for detector in network.detectors}
    if network.is_one_pair:
        return (
            f"{duration(sum(own.values()) / 2)} of each detector and {duration(expected.seconds())} of both"
        )
    times = ", ".join(f"{duration(seconds)} of {detector}" for detector, seconds in own.items())
    return f"{times}, and {duration(expected.seconds())} searched"


def describe_plan(layout: Layout) -> str:
    lines = [
        f"{layout.config.name}: {duration(layout.seconds)} of {', '.join(layout.by_run)} in "
        f"{len(layout.chunks)} chunks of up to {chunk_length(layout.config)} s",
        "",
        f"{'stage':<17}{'jobs':>7}{'core-hours':>12}{'longest':>10}{'memory':>10}{'disk':>10}",
    ]
    jobs, cpu_s, disk = 0, 0.0, 0.0
    expected, speed = Expected(layout), AVX512_SHARE if has_avx512() else 1.0
    for name, stage_jobs in layout.jobs.items():
        seconds = [speed * expected.cpu_s(name, job) for job in stage_jobs]
        written = sum(expected.bytes(name, job) for job in stage_jobs)
        longest_s = speed * max(layout.cpu_seconds(name, job) for job in stage_jobs)
        memory = 1e6 * max(layout.memory_mb(name, job) for job in stage_jobs)
        lines.append(
            f"{name:<17}{len(seconds):>7}{sum(seconds) / 3600:>12.3f}{duration(longest_s):>10}"
            f"{size(memory):>10}{size(written):>10}"
        )
        jobs, cpu_s, disk = jobs + len(seconds), cpu_s + sum(seconds), disk + written
    download = download_bytes(layout)
    return "\n".join(
        [
            *lines,
            f"{'total':<17}{jobs:>7}{cpu_s / 3600:>12.3f}{size(disk):>30}",
            "",
            f"Download: {'up to ' + size(download) if download else 'none'}.",
            f"These are estimates for a start from nothing, with {_observed(expected)}.",
            f"Times are for a processor like this one. The whole takes {cpu_s / speed / 3600:.3g} core-hours "
            f"with AVX2, and {cpu_s / speed * AVX512_SHARE / 3600:.3g} with AVX-512.",
            "`imri-search run -n` shows which jobs are left to do.",
        ]
    )


def main(options: argparse.Namespace) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        print(describe_plan(lay_out(config_from(options), Path(scratch) / "event.json")))
