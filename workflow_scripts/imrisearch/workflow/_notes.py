"""How the package's warnings reach the terminal."""

import logging


def show_notes() -> None:
    """Print the package's warnings as plain notes."""
    notes = logging.StreamHandler()
    notes.setFormatter(logging.Formatter("Note: %(message)s"))
    logging.getLogger("imrisearch").handlers = [notes]
