import pytest

from imrisearch import tables
from support.workflow import BIN, TINY_SEARCH, command, in_namespace, write_config


@pytest.fixture(scope="session")
def tiny_config(tmp_path_factory):
    return write_config(tmp_path_factory.mktemp("config") / "tiny.yaml", TINY_SEARCH)


@pytest.fixture(scope="session")
def unbroken(tiny_config, tmp_path_factory):
    """The candidates of a real, small search that ran undisturbed, with no network at all."""
    out = tmp_path_factory.mktemp("unbroken")
    command(
        *in_namespace("--net"),
        BIN / "imri-search",
        "run",
        "--config",
        tiny_config,
        "--out",
        out,
        "candidates",
    )
    assert tables.row_count(tables.read_table(out / "candidates.parquet")) > 0
    return out
