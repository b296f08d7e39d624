"""The `imri-search` command."""

import argparse
import gc
import importlib
import sys
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType

from imrisearch import __version__
from imrisearch.errors import UserError
from imrisearch.workflow._forking import start_server
from imrisearch.workflow._notes import show_notes

EXAMPLES = """examples:
  imri-search run --strain event_files --out results/event
  imri-search run --event GW190412
  imri-search follow-up results/event
  imri-search init my-search
  imri-search plan --config config/o3.yaml
  imri-search run --config config/o3.yaml --profile slurm -n
"""
_NO_LOCAL_JOBS = ("-n", "--dry", "--profile", "--executor", "-e")
_STRAIN_SUFFIXES = (".hdf5", ".h5", ".hdf", ".gwf", ".txt.gz", ".txt", ".lcf", ".cache", ".ffl")


def _add_config_options(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--config",
        "--configfile",
        action="append",
        default=[],
        type=Path,
        metavar="FILE",
        help="a YAML config; of several, the later wins. With no config and no strain: the demo",
    )
    command.add_argument(
        "--strain",
        action="append",
        type=Path,
        metavar="PATH",
        help="search this folder, file, frame cache or list of paths, not the config's data; may be repeated",
    )
    command.add_argument(
        "--event", metavar="NAME", help="search around a named event, in the files given or else from GWOSC"
    )
    command.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change one setting, as in --set coincidence.slides=200",
    )
    command.add_argument("--out", type=Path, help="folder of the results (default: results/NAME)")


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="imri-search",
        description="Search gravitational-wave strain for intermediate-mass-ratio inspirals.",
        epilog=EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    top.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, epilog: str | None = None) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary, epilog=epilog, allow_abbrev=False)

    passed_on = "Other options (--cores, --profile, -n, -R, --until) and targets go to Snakemake."
    _add_config_options(command("run", "run a search, or the part of it that is out of date", passed_on))
    _add_config_options(command("plan", "show the jobs, core-hours, downloads and disk that a search needs"))
    follow = command("follow-up", "measure what a finished search's candidates are")
    follow.add_argument("out", type=Path, metavar="OUT", help="folder of the results")
    follow.add_argument(
        "names",
        nargs="*",
        metavar="NAME",
        help="a candidate's name or GPS time, or a known event (default: the significant new candidates)",
    )
    follow.add_argument("--model", help="IMRPhenomXHM, or the far slower SEOBNRv5HM")
    follow.add_argument(
        "--detectors", type=lambda text: text.split(","), metavar="H1,L1", help="default: all that have data"
    )
    follow.add_argument("--seed", type=int, help="of the sampler")
    clean = command("clean", "free the disk that a search's intermediate files take")
    clean.add_argument("out", type=Path, metavar="OUT", help="folder of the results")
    clean.add_argument("--all", action="store_true", help="also whitened strain, triggers and pairs")
    clean.add_argument("--yes", "-y", action="store_true", help="do not ask")
    init = command("init", "lay out a folder with configs and profiles to edit")
    init.add_argument("folder", type=Path, metavar="DIR")
    record = command(
        "record-glitches", "cut the loud glitches out of real strain, for a simulation to replay"
    )
    record.add_argument("strain", nargs="+", type=Path, help="folders or files of strain")
    record.add_argument("--out", required=True, type=Path, help="the .npz file to write")
    record.add_argument("--known-events", type=Path, help="a table of name and gps: signals to leave out")
    record.add_argument("--min-snr", type=float, help="the least SNR (default: 12)")
    record.add_argument("--plot", type=Path, help="an image of what was cut")
    return top


def _with_each_strain_named(words: Sequence[str]) -> list[str]:
    """Let `--strain *.gwf` work. Other words after its value are Snakemake's targets."""
    named: list[str] = []
    for word in words:
        if named[-2:-1] == ["--strain"] and word.lower().endswith(_STRAIN_SUFFIXES) and Path(word).is_file():
            named.append("--strain")
        named.append(word)
    return named


def _load(command: str) -> ModuleType:
    """Import a command. Collecting garbage among all that this loads would add a fifth to the time."""
    gc.disable()
    try:
        return importlib.import_module(f"imrisearch.cli.{command.replace('-', '_')}")
    finally:
        gc.freeze()
        gc.enable()


def main(argv: Sequence[str] | None = None) -> None:
    top = parser()
    options, others = top.parse_known_args(_with_each_strain_named(sys.argv[1:] if argv is None else argv))
    options.snakemake = others
    if options.snakemake and options.command != "run":
        top.error(f"unrecognized arguments: {' '.join(options.snakemake)}")
    show_notes()
    if options.command == "run" and not any(word.startswith(_NO_LOCAL_JOBS) for word in others):
        start_server()  # It loads while Snakemake does.
    try:
        _load(options.command).main(options)
    except (UserError, OSError) as error:
        sys.exit(f"Error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main()
