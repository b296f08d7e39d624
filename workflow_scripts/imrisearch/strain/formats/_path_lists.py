"""Files that name strain files: LAL's frame caches, Virgo's frame lists, and plain lists of paths."""

import os
import re
from pathlib import Path
from urllib.parse import unquote, urlsplit

from imrisearch.errors import UserError
from imrisearch.textfiles import is_comment, read_lines

# SITE TAG START DURATION URL, and PATH START DURATION 0 0.
_CACHE_ROW = re.compile(r"\S+\s+\S+\s+(?:[\d.]+|-)\s+(?:[\d.]+|-)\s+(.+)")
_FFL_ROW = re.compile(r"(.+?)(?:\s+[\d.]+){4}")


def listed_paths(listing: Path) -> list[tuple[int, Path]]:
    """Return each path with its line. A relative one starts beside the list, or else in the folder above."""
    paths = []
    for number, line in read_lines(listing):
        if is_comment(line):
            continue
        match = _FFL_ROW.fullmatch(line.strip()) or _CACHE_ROW.fullmatch(line.strip())
        text = (match[1] if match else line).strip().strip("\"'")
        choices = [text]
        if re.match(r"file:/|\w+://", text):
            if urlsplit(text).scheme != "file":
                raise UserError(
                    f"{listing}, line {number}: {text[:200]} is not on this machine. Download the files, or "
                    "list them with gw_data_find --url-type file."
                )
            plain = re.sub(r"^file:(//[^/]*)?", "", text)
            choices = [plain, unquote(plain)]
        places = [
            folder / os.path.expanduser(each)
            for each in choices
            for folder in (listing.parent, listing.parent.parent)
        ]
        paths.append((number, next(filter(os.path.lexists, places), places[0])))
    return paths
