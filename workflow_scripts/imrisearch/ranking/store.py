"""Reading what a ranking is fitted to, and a model that an earlier run stored."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from imrisearch import tables
from imrisearch.bank.store import open_arrays, rebuild
from imrisearch.bank.templates import Bank
from imrisearch.coincidence import _singles, scoring, training
from imrisearch.conditioning import accounting
from imrisearch.errors import UserError
from imrisearch.ranking.examples import GOLDEN
from imrisearch.ranking.model import RankingModel, _is_same_bank
from imrisearch.strain import segments
from imrisearch.tables import _migrations
from imrisearch.tables._search import Accounts, Scored, Singles, Training
from imrisearch.tables._typed import empty, extent_of, read_as, read_range

# Rows of scored candidates held at once, about 100 MB.
PART_ROWS = 400_000
# Settings that change no candidate's score, so that a stored model holds for any value of them.
FREE_OF_THE_MODEL = ("ranking.model_file", "ranking.removal_ifar_runs", "coincidence.slides")


def read_scored(paths: Sequence[Path]) -> Iterator[Scored]:
    """Yield the candidates of all files in spans of time, so that the banks of one event come together."""
    for path in paths:
        tables.read_provenance(path, scoring.KIND)
    extents = {path: extent_of(path, "event_time") for path in paths}
    extents = {path: extent for path, extent in extents.items() if extent[0]}
    for start, end in segments.union([(low, high + 1e-3) for _, low, high in extents.values()]):
        inside = [path for path, (_, low, _) in extents.items() if start <= low < end]
        edges = np.linspace(start, end, 2 + sum(extents[path][0] for path in inside) // PART_ROWS)
        for low, high in zip(edges[:-1], edges[1:], strict=True):
            parts = (read_range(Scored, path, "event_time", low, high) for path in inside)
            yield tables.concatenate(map(_migrations.with_every_column, parts))


def read_training(paths: Iterable[Path], _most: int | None = None) -> Training:
    """Return the training signals of all files.

    _most : with more signals than this, keep about so many, chosen by their times alone.
    """
    paths, parts = list(paths), [empty(Training, training.SCHEMA)]
    for path in paths:
        tables.read_provenance(path, training.KIND)
    share = _most / max(1, sum(extent_of(path, "time")[0] for path in paths)) if _most else 1
    for path in paths:
        part = read_as(Training, path, training.KIND)
        part = tables.take(part, np.floor(part["time"]) * GOLDEN % 1 < share)
        parts.append(_migrations.with_glitch_shapes(part, part["time"].shape))
    return tables.concatenate(parts)


def _read_singles(paths: Iterable[Path]) -> Singles:
    """Return one detector's singles in order of time. A run has a few thousand a day."""
    parts = [empty(Singles, _singles.SCHEMA), *(read_as(Singles, path, _singles.KIND) for path in paths)]
    singles = tables.concatenate(parts)
    return tables.take(singles, np.argsort(singles["event_time"], kind="stable"))


def read_segments(paths: Sequence[Path]) -> Accounts:
    return tables.concatenate(read_as(Accounts, path, accounting.KIND) for path in paths)


def read_model(path: Path, banks: Sequence[Bank], settings: Mapping[str, Any]) -> RankingModel:
    """Load a model, unless its background was scored in another way than these settings would."""
    arrays, record = open_arrays(path, RankingModel.__name__)
    with arrays:
        model = rebuild(RankingModel, arrays)
    if not _is_same_bank(model.modes, model.bank_sizes, banks):
        raise UserError(
            f"The ranking model {path} is for another bank or other modes. Set bank.file to the bank.npz "
            "of its results and modes alike, or unset ranking.model_file."
        )
    theirs, ours = _scoring_settings(record["settings"]), _scoring_settings(settings)
    for key in sorted(theirs.keys() & ours.keys()):
        if theirs[key] != ours[key]:
            raise UserError(
                f"The ranking model {path} was fitted with {key} = {theirs[key]}, and this run has "
                f"{ours[key]}. Set it alike, or unset ranking.model_file."
            )
    return model


def _scoring_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    flat = {"detectors": settings["detectors"]}
    for section in ("filtering", "coincidence", "scoring", "ranking"):
        flat |= {f"{section}.{key}": value for key, value in settings.get(section, {}).items()}
    return {key: value for key, value in flat.items() if key not in FREE_OF_THE_MODEL}
