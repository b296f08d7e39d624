"""Add a released commit's interface and manual to this folder: `python tests/released/record.py COMMIT`."""

import ast
import importlib
import inspect
import re
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).parent
INTERFACE = HERE / "interface.txt"
FENCE = re.compile(r"^```(?:python|sh)\n.*?^```\n", re.M | re.S)
RULE = re.compile(r"^ *rule (\w+):", re.M)


def defined_names(path):
    for node in ast.parse(path.read_text(encoding="utf-8")).body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            for target in node.targets if isinstance(node, ast.Assign) else [node.target]:
                yield from (each.id for each in ast.walk(target) if isinstance(each, ast.Name))


def parameters(value):
    """Return a callable's parameters. An optional one ends in =, and a keyword-only one starts with a dot."""
    marks = {"KEYWORD_ONLY": ".", "VAR_POSITIONAL": "*", "VAR_KEYWORD": "**"}
    if not callable(value) or not getattr(value, "__module__", "").startswith("imrisearch"):
        return []
    try:
        found = inspect.signature(value).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        marks.get(each.kind.name, "") + each.name + "=" * (each.default is not each.empty)
        for each in found
        if not each.name.startswith("_")
    ]


def flags(parser):
    commands = parser._subparsers._group_actions[0].choices
    return [f"{name} {flag}" for name, each in commands.items() for flag in each._option_string_actions]


def rules(tree):
    files = [tree / "Snakefile", *tree.glob("rules/*.smk")]
    return [name for path in files for name in RULE.findall(path.read_text(encoding="utf-8"))]


def interface(tree):
    """Yield a line for each public name, class member, flag and rule of the checkout that is imported."""
    source = tree / "workflow_scripts"
    for path in source.rglob("*.py"):
        name = ".".join(path.relative_to(source).with_suffix("").parts).removesuffix(".__init__")
        if "._" in name:
            continue
        module = importlib.import_module(name)
        yield f"module {name}"
        for each in {*defined_names(path), *getattr(module, "__all__", ())}:
            if each.startswith("_"):
                continue
            value = getattr(module, each)
            yield " ".join(["name", name, each, *parameters(value)])
            if inspect.isclass(value) and value.__module__ == name:
                for member in (each for each in vars(value) if not each.startswith(("_", "model_"))):
                    yield " ".join(["name", name, f"{each}.{member}", *parameters(getattr(value, member))])
    yield from (f"flag {each}" for each in flags(importlib.import_module("imrisearch.cli.main").parser()))
    yield from (f"rule {each}" for each in rules(tree))


def record(commit):
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(
            ["git", "archive", commit], check=True, capture_output=True, cwd=HERE.parents[1]
        )
        subprocess.run(["tar", "-x", "-C", folder], check=True, input=archive.stdout)
        tree = Path(folder)
        sys.path.insert(0, str(tree / "workflow_scripts"))
        lines = {*interface(tree), *(INTERFACE.read_text().splitlines() if INTERFACE.exists() else ())}
        INTERFACE.write_text("".join(f"{line}\n" for line in sorted(lines)))
        for page in (tree / "README.md", *tree.glob("docs/*.md")):
            target = HERE / "examples" / page.with_suffix(".txt").name
            known = target.read_text(encoding="utf-8") if target.exists() else ""
            if new := [each for each in FENCE.findall(page.read_text(encoding="utf-8")) if each not in known]:
                target.parent.mkdir(exist_ok=True)
                target.write_text(known + "".join(new), encoding="utf-8")


if __name__ == "__main__":
    record(sys.argv[1])
