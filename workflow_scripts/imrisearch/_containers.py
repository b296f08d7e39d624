"""HDF5 and LIGO_LW XML files, known by their content, since people name them anything."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.sax import SAXException

from imrisearch.errors import UserError

PLAIN = "_plain"
_HDF5_MARK = b"\x89HDF\r\n\x1a\n"


def is_hdf5(path: str | Path) -> bool:
    try:
        with open(path, "rb") as file:
            return file.read(len(_HDF5_MARK)) == _HDF5_MARK
    except OSError:
        return False  # the reader of text will say why


def is_xml(text: str) -> bool:
    return bool(re.match(r"\s*<(\?xml|!DOCTYPE|LIGO_LW)", text))


def attribute_text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


@contextmanager
def hdf5_datasets(path: str | Path) -> Iterator[list[Any]]:
    """Open an HDF5 file, and give all of its datasets."""
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as file:
            names: list[str] = []
            file.visit(names.append)
            yield [file[name] for name in names if isinstance(file[name], h5py.Dataset)]
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise UserError(f"{path} is cut short or damaged ({error}). Save or fetch it again.") from error


@contextmanager
def ligolw_document(path: str | Path, text: str) -> Iterator[Any]:
    """Parse LIGO_LW XML. The name of each table gains PLAIN."""
    from igwn_ligolw import ligolw, utils

    # The text is decoded already, whatever its declaration says.
    content = re.sub(r"\A\s*<\?xml[^>]*>", "", text)
    # The library holds a table that it knows to today's columns, and so would refuse old `ilwd:char` ids.
    content = content.replace(':table"', f'{PLAIN}:table"').replace('"ilwd:char"', '"lstring"')
    try:
        yield utils.load_fileobj(io.BytesIO(content.encode()), contenthandler=ligolw.LIGOLWContentHandler)
    except (SAXException, ligolw.ElementError, ValueError, TypeError, KeyError, AttributeError) as error:
        raise UserError(f"{path} is cut short, or no LIGO_LW XML ({error}). Save it again.") from error
