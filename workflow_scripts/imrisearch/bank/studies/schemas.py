"""The schemas of the tables that the bank studies write."""

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa

from imrisearch.tables import Table
from imrisearch.tables._studies import AmplitudeMatches, BankTests, Effectualness, Matches, Tiles
from imrisearch.tables._typed import schema_of

SCHEMAS = {
    "effectualness": schema_of(Effectualness),
    "amplitude_matches": schema_of(AmplitudeMatches),
    "banks": schema_of(BankTests),
    "mode_content": schema_of(Tiles, omit=["model", "reference"]),
    "model_matches": schema_of(Tiles, omit=["modes"]),
}


def matches_schema(n_mode: int) -> pa.Schema:
    return schema_of(Matches, lists=dict.fromkeys(("match", "own_bank_match", "tied_loss"), n_mode))


def from_rows(rows: Sequence[Mapping[str, object]], schema: pa.Schema) -> Table:
    return {name: np.array([row[name] for row in rows]) for name in schema.names}
