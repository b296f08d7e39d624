"""Follow the examples of a page as a reader would."""

import re
import shlex

from support.workflow import REPOSITORY, command

FENCE = re.compile(r"^```(\w*)\n(.*?)^```", re.M | re.S)
RELEASED = "tests/released/examples"


def steps(page):
    """Yield a page's examples in order: Python as text, and each shell command as a list of words."""
    for language, code in FENCE.findall((REPOSITORY / page).read_text(encoding="utf-8")):
        if language == "python":
            yield code
        elif language in ("sh", "bash", "shell"):
            for line in re.split(r"\n|&&", code.replace("\\\n", " ")):
                if words := shlex.split(line, comments=True):
                    yield [words[0].removeprefix(".venv/bin/"), *words[1:]]


def follow(page, run=command, **variables):
    """Run a page's examples in the current folder, and return the Python variables that they leave."""
    for step in steps(page):
        if isinstance(step, str):
            exec(compile(step, page, "exec"), variables)
        else:
            run(*step)
    return variables
