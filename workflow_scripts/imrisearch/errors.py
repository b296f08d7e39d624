"""The error that a user can mend."""


class UserError(Exception):
    """Bad input. The message names the file or key and the fix, and is shown without a traceback."""
