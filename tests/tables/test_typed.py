"""The typed tables: what mypy makes of them, and the helpers."""

import re
import shutil
from dataclasses import dataclass
from typing import get_args

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from imrisearch.caches import PACKAGE
from imrisearch.strain.chunks import Chunk
from imrisearch.tables import _injections, _ranked, _search
from imrisearch.tables._typed import PerDetector, Selected, group_rows, names_of
from imrisearch.workflow.job import Job
from support.workflow import REPOSITORY, command

TABLES = (
    *(_search.Triggers, _search.Pairs, _search.Scored, _search.Accounts, _ranked.Candidates),
    *(_ranked.Live, _injections.Injections, _injections.Recovered, _injections.Rates),
)
COLUMNS = {name for kind in TABLES for name in names_of(kind)}
# These are no tables: a job's files, summaries that are written as JSON, and masks by the name of a veto.
OTHER_DICTS = {"input", "output", "settings", "summary", "run", "each", "studies", "vetoes"}


@settings(derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 2), st.integers(-1, 300), st.integers(0, 3)), max_size=30))
def test_rows_are_grouped_as_a_plain_loop_would(rows):
    first, second, score = np.reshape(rows, (-1, 3)).T
    keys = sorted({row[:2] for row in rows})
    members = [[index for index, row in enumerate(rows) if row[:2] == key] for key in keys]
    best, number = group_rows(first, second, score=score)
    assert best.tolist() == [max(each, key=lambda index: score[index]) for each in members]
    assert number.tolist() == [keys.index(row[:2]) for row in rows]
    assert group_rows(first, second)[0].tolist() == [each[0] for each in members]


def test_the_columns_that_are_named_outside_an_index_exist():
    assert {*get_args(Selected), *(f"{name}_det" for name in get_args(PerDetector))} <= COLUMNS


def test_a_stage_gets_typed_arguments_and_refuses_wrong_ones():
    @dataclass
    class Arguments:
        chunks: list[Chunk]
        block: int

    args = {"chunks": [{"run": "O3a", "start": 1, "end": 2}], "block": 3, "other": None}
    assert Job(args=args).arguments(Arguments) == Arguments([Chunk("O3a", 1, 2)], 3)
    with pytest.raises(ValidationError, match="block"):
        Job(args=args | {"block": "first"}).arguments(Arguments)


@pytest.mark.slow
def test_mypy_finds_every_misspelt_column_in_the_stages_and_the_search(tmp_path):
    package = shutil.copytree(PACKAGE, tmp_path / "imrisearch", ignore=shutil.ignore_patterns("__pycache__"))
    folders = "workflow/stages", "filtering", "vetoes", "coincidence", "ranking", "sensitivity"
    misspelt = {}
    for path in (path for folder in folders for path in (package / folder).glob("*.py")):

        def misspell(found, path=path):
            if found[2] not in COLUMNS or found[1] in OTHER_DICTS:
                return found[0]
            name = f"{found[2]}_{len(misspelt)}"
            misspelt[name] = f"{path.name}: {found[0]}"
            return f'{found[1]}["{name}"]'

        path.write_text(re.sub(r'(\w+|[])])\["(\w+)"\]', misspell, path.read_text(encoding="utf-8")), "utf-8")
        assert not [
            name for name in re.findall(r'"(\w+)" (?:not )?in \w', path.read_text("utf-8")) if name in COLUMNS
        ]
    options = "--config-file", REPOSITORY / "pyproject.toml", "--cache-dir", tmp_path / "cache"
    printed = command("mypy", *options, "imrisearch", cwd=tmp_path, fails=True)
    assert len(misspelt) > 300
    assert [where for name, where in misspelt.items() if f'"{name}"' not in printed] == []
