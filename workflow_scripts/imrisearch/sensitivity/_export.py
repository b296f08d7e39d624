"""The ranked injections in the layout of the LVK's O4 sensitivity injections, for population codes."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from imrisearch.ranking.significance import YEAR_S
from imrisearch.sensitivity.cosmology import planck18
from imrisearch.sensitivity.store import NOT_LIVE
from imrisearch.tables import PROVENANCE_KEY, provenance, row_count, take
from imrisearch.tables._hdf5 import new_hdf5
from imrisearch.tables._injections import Injections
from imrisearch.tables._typed import loose

KIND = "sensitivity_injections"
SEARCH = "imri_search"
DENSITY = "lnpdraw_mass1_source_mass2_source_redshift_spin1x_spin1y_spin1z_spin2x_spin2y_spin2z"
# Readers take any column with "ifar" in its name for a search, so ours is left out.
_RENAMED = {
    "mass1_source": "m1_source",
    "mass2_source": "m2_source",
    "redshift": "z",
    **{f"spin{body}{axis}": f"s{body}{axis}" for body in "12" for axis in "xyz"},
    "luminosity_distance": "distance_mpc",
    "right_ascension": "ra",
    "declination": "dec",
    "inclination": "inclination",
    "polarization": "polarisation",
    "time_geocenter": "gps",
    "injection": "injection",
}


def _slope(values: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Return the derivative by redshift, at `z`, of a function on the cosmology's grid."""
    grid = planck18().z
    return np.interp(z, grid, np.gradient(values, grid, edge_order=2))


def events_of(injections: Injections, live_s: float, spin_max: float) -> np.ndarray:
    """Return a row for each injection in searched time, found or not.

    Their density is that after the soft cut, so all weigh alike. A reader's live time, times the mean over
    the rows of found * population * dVc/dz / (1 + z) / density, is `volume.sensitive_volume`.
    """
    table = take(injections, injections["status"] != NOT_LIVE)
    count, z, cosmology = row_count(table), table["z"], planck18()
    columns = {name: loose(table)[ours] for name, ours in _RENAMED.items()}
    cube_root = np.cbrt(cosmology.volume_gpc3)
    volume_slope = 3 * np.interp(z, cosmology.z, cube_root) ** 2 * _slope(cube_root, z)
    density = table["draw_density"] * table["acceptance"] * volume_slope * live_s / YEAR_S / max(count, 1)
    for body in "12":
        # Isotropic, and uniform in magnitude.
        density /= 4 * np.pi * spin_max * sum(columns[f"spin{body}{axis}"] ** 2 for axis in "xyz")
    with np.errstate(divide="ignore"):
        columns |= {DENSITY: np.log(density), f"{SEARCH}_far": 1 / table["ifar_yr"]}
    columns["weights"] = np.ones(count)
    columns["dluminosity_distance_dredshift"] = _slope(cosmology.distance_mpc, z)
    # Readers count a high value as found.
    columns["semianalytic_observed_phase_maximized_snr_net"] = np.zeros(count)
    return np.rec.fromarrays(list(columns.values()), [(name, each.dtype) for name, each in columns.items()])


def write_events(
    path: Path, events: np.ndarray, live_s: Mapping[str, float], settings: Mapping[str, Any]
) -> None:
    """Write the file. `live_s` is by run, for those that have injections."""
    with new_hdf5(path) as file:
        file["events"] = events
        file.attrs.update(
            {
                PROVENANCE_KEY: provenance(KIND, settings),
                "total_generated": len(events),
                "total_analysis_time": float(sum(live_s.values())),
                "cosmology": "Planck18",
                "searches": np.array([SEARCH], h5py.string_dtype()),
                "runs": np.array(list(live_s), h5py.string_dtype()),
            }
        )
