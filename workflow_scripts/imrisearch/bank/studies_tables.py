"""The columns of the tables that the bank studies write. docs/bank-validation.md explains them."""

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa

from imrisearch.tables import Table


def _schema(**columns: str) -> pa.Schema:
    """Return a schema from lists of names by type: text, flag, whole or real."""
    types = {"text": pa.string(), "flag": pa.bool_(), "whole": pa.int32(), "real": pa.float64()}
    return pa.schema([(name, types[kind]) for kind, names in columns.items() for name in names.split()])


_TILE = "total_mass_min total_mass_max q_min q_max prior_share mean_match volume_retained"
SCHEMAS = {
    "effectualness": _schema(
        text="model signal_modes template_modes",
        flag="refined",
        whole="bank signals runs",
        real="prior_share match_p01 match_p10 match_median mean_match_cubed share_above_097 own_bank_p10 "
        "tied_loss_p90",
    ),
    "amplitude_matches": _schema(
        whole="bank mode signals", real="full_band_p10 bank_mean_p10 in_band_p10 template_p10"
    ),
    "banks": _schema(
        whole="bank templates signals",
        real="weight fresh_weight effective_signals flow_coverage nearest_coverage flow_ln_density "
        "nearest_ln_density",
    ),
    "mode_content": _schema(text="modes", whole="signals", real=_TILE),
    "model_matches": _schema(text="model reference", whole="signals", real=_TILE),
}


def matches_schema(n_mode: int) -> pa.Schema:
    """Return the schema of single signals. Entry n - 1 of a list is for templates of the first n modes."""
    plain = _schema(
        text="model",
        whole="bank run best_bank best_template",
        real="weight m1 m2 s1z s2z inclination refined_match match_22_with_22",
    )
    lists = [(name, pa.list_(pa.float64(), n_mode)) for name in ("match", "own_bank_match", "tied_loss")]
    return pa.schema([*plain, *lists])


def from_rows(rows: Sequence[Mapping[str, object]], schema: pa.Schema) -> Table:
    return {name: np.array([row[name] for row in rows]) for name in schema.names}
