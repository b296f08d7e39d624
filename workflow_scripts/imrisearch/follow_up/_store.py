"""A follow-up's folder: posterior.h5 as PESummary reads it, skymap.fits as ligo.skymap does, summary.json."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from imrisearch import __version__, tables
from imrisearch.errors import UserError
from imrisearch.follow_up import _prior
from imrisearch.tables._hdf5 import new_hdf5

if TYPE_CHECKING:
    from imrisearch.follow_up._sky_map import SkyMap

FOLDER, KIND = "follow-up", "follow_up"
POSTERIOR, SKY_MAP, SUMMARY = "posterior.h5", "skymap.fits", "summary.json"

log = logging.getLogger(__name__)


@dataclass(frozen=True, repr=False)
class FollowUp:
    """What was measured of one candidate."""

    folder: Path
    summary: dict[str, Any]
    """The content of summary.json."""

    def __repr__(self) -> str:
        return f"FollowUp({str(self.folder)!r})"

    @cached_property
    def samples(self) -> dict[str, np.ndarray]:
        """The posterior, in rows of equal weight, under PESummary's names."""
        with h5py.File(self.folder / POSTERIOR, "r", locking=False) as file:
            rows = file[self.summary["model"]]["posterior_samples"][()]
        return {name: rows[name] for name in rows.dtype.names}

    @cached_property
    def _sky_map(self) -> "SkyMap":
        from astropy.io import fits

        from imrisearch.follow_up._sky_map import SkyMap

        rows = fits.getdata(self.folder / SKY_MAP, 1, memmap=False)
        uniq, *rest = (rows[each.name.upper()] for each in fields(SkyMap))
        return SkyMap(uniq.astype(np.int64), *(each.astype(float) for each in rest))


def _write_posterior(path: Path, samples: Mapping[str, np.ndarray], summary: Mapping[str, Any]) -> None:
    with new_hdf5(path) as file:
        file.attrs[tables.PROVENANCE_KEY] = tables.provenance("posterior", summary["settings"])
        # By this group PESummary knows its own layout.
        file.create_group("version")["imri-search"] = [__version__.encode()]
        group = file.create_group(summary["model"])
        group["posterior_samples"] = np.rec.fromarrays(
            list(samples.values()), [(name, float) for name in samples]
        )
        group["approximant"], group["description"] = [summary["model"].encode()], [summary["prior"].encode()]
        sampler = {"ln_bayes_factor": summary["ln_evidence"], "nsamples": len(samples["ra"])}
        about = {
            "f_ref": _prior.REFERENCE_HZ,
            "cosmology": b"Planck18",
            "IFOs": ", ".join(summary["detectors"]).encode(),
        }
        for section, values in (("sampler", sampler), ("meta_data", about)):
            for name, value in values.items():
                group[f"meta_data/{section}/{name}"] = [value]


def _write_sky_map(path: Path, sky: "SkyMap", distances: np.ndarray, summary: Mapping[str, Any]) -> None:
    from astropy.io import fits

    units = {"uniq": None, "probdensity": "sr-1", "distmu": "Mpc", "distsigma": "Mpc", "distnorm": "Mpc-2"}
    columns = [
        fits.Column(name.upper(), "K" if unit is None else "D", unit, array=getattr(sky, name))
        for name, unit in units.items()
    ]
    table = fits.BinTableHDU.from_columns(columns)
    table.header.update(
        PIXTYPE="HEALPIX",
        ORDERING="NUNIQ",
        COORDSYS="C",
        MOCORDER=int(sky.orders.max()),
        INDXSCHM="EXPLICIT",
        OBJECT=f"Candidate {summary['name']}",  # a bare name would be read as a number
        INSTRUME=",".join(summary["detectors"]),
        CREATOR=f"imri-search {__version__}",
        DISTMEAN=float(distances.mean()),
        DISTSTD=float(distances.std()),
        HISTORY=tables.provenance("sky_map", summary["settings"]),
    )
    with tables.atomic(path) as temporary:
        table.writeto(temporary)


def write(
    folder: Path, summary: dict[str, Any], samples: Mapping[str, np.ndarray], sky: "SkyMap"
) -> FollowUp:
    """Write the three files. A folder that has the summary is whole."""
    (folder / SUMMARY).unlink(missing_ok=True)
    _write_posterior(folder / POSTERIOR, samples, summary)
    _write_sky_map(folder / SKY_MAP, sky, samples["luminosity_distance"], summary)
    tables.write_json(folder / SUMMARY, summary)
    return FollowUp(folder, summary)


def stored(out: Path) -> dict[str, list[FollowUp]]:
    """Return a search's whole follow-ups by `Target.key`: those of its own settings, then the variants.

    Within each the newest comes first, and stands for any other of the same settings.
    """
    found: dict[str, dict[str, FollowUp]] = {}
    for pattern in (f"*/{SUMMARY}", f"*/*/{SUMMARY}"):
        for path in sorted((out / FOLDER).glob(pattern), key=lambda each: -each.stat().st_mtime_ns):
            try:
                summary = tables.check_provenance(path.read_text(encoding="utf-8"), KIND, path)
                key, variant = summary["trigger"], summary["variant"]
            except (UserError, ValueError, KeyError, TypeError) as error:
                log.warning(f"{path} is passed over, since it cannot be read ({error}). Follow it up again.")
                continue
            if all(path.with_name(name).is_file() for name in (POSTERIOR, SKY_MAP)):
                found.setdefault(key, {}).setdefault(variant, FollowUp(path.parent, summary))
    return {key: list(each.values()) for key, each in found.items()}
