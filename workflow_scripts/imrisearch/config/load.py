"""From YAML files and `--set` options to a checked Config, with errors that name the key and the fix."""

import difflib
import re
import reprlib
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, get_origin

import pydantic
import yaml

from imrisearch.config.base import Section
from imrisearch.config.model import Config, section_type
from imrisearch.errors import UserError
from imrisearch.textfiles import read_text

# A config with a thousand listed signals is about a tenth of this.
MAX_CONFIG_BYTES = 1_000_000
# Aliases let a small file stand for a vast tree.
MAX_CONFIG_VALUES = 200_000
_INT, _FLOAT, _TIME = (f"tag:yaml.org,2002:{kind}" for kind in ("int", "float", "timestamp"))


class _Loader(yaml.SafeLoader):
    """Reads numbers as YAML 1.2 does (`1e-3` is a number, `010` is ten) and refuses a repeated key."""

    yaml_implicit_resolvers = {
        first: [(tag, pattern) for tag, pattern in resolvers if tag not in (_INT, _FLOAT, _TIME)]
        for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Hashable, Any]:
        lines: dict[str, int] = {}
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in lines:
                    problem = f"`{key.value}` is also set on line {lines[key.value]}; merge the two"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                lines[key.value] = key.start_mark.line + 1
        return super().construct_mapping(node, deep)


_Loader.add_implicit_resolver(_INT, re.compile(r"^[-+]?\d+(_\d+)*$"), list("-+0123456789"))
_Loader.add_implicit_resolver(
    _FLOAT, re.compile(r"^[-+]?(\d+(_\d+)*\.?\d*|\.\d+)([eE][-+]?\d+)?$"), list("-+0123456789.")
)
_Loader.add_constructor(_INT, lambda _, node: int(node.value))


def parse_yaml(text: str, source: str) -> Any:
    """Return the value that some YAML or JSON text stands for. `source` names it in errors."""
    try:
        value = yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hint = " Indent with spaces, not tabs." if "\\t" in str(error.problem) else ""
        raise UserError(f"{source}{line}: {error.problem}.{hint}") from error
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise UserError(f"{source} cannot be read as YAML: {str(error).splitlines()[0]}.") from error
    waiting = [value]
    for _ in range(MAX_CONFIG_VALUES):
        if not waiting:
            return value
        if isinstance(item := waiting.pop(), dict | list):
            waiting.extend(item.values() if isinstance(item, dict) else item)
    raise UserError(f"{source} holds more than {MAX_CONFIG_VALUES} values, which is the limit.")


def _is_mapping(model: type[Section], name: str) -> bool:
    return get_origin(model.model_fields[name].annotation) is dict


def merge(
    base: Mapping[str, Any], changes: Mapping[str, Any], model: type[Section] = Config
) -> dict[str, Any]:
    """Return `base` with `changes` laid over it, section by section. Keys may be dotted."""
    merged = dict(base)
    for key, value in changes.items():
        name, dot, rest = str(key).partition(".")
        section = section_type(model, name) if name in model.model_fields else None
        if section is None and dot and name in model.model_fields and _is_mapping(model, name):
            # One entry, as in data.veto_lists.L1, leaves the others as they are.
            entries = merged.get(name) or {}
            if not isinstance(entries, Mapping):
                raise UserError(f"{name} is already set for all detectors, so {key} cannot be. Use one form.")
            merged[name] = {**entries, rest: value}
            if value is None:
                del merged[name][rest]
        elif section is None:
            merged[str(key)] = value
        elif dot or isinstance(value, Mapping):
            earlier = merged[name] if isinstance(merged.get(name), Mapping) else {}
            merged[name] = merge(earlier, {rest: value} if dot else value, section)
        elif value is not None:  # a heading with every line under it commented out changes nothing
            merged[name] = value
    return merged


def read_file(path: str | Path) -> dict[str, Any]:
    """Return the settings in a config file, not yet checked."""
    if not (path := Path(path)).is_file():
        raise UserError(f"There is no config file {path}. `imri-search init DIR` writes some to start from.")
    if path.stat().st_size > MAX_CONFIG_BYTES:
        raise UserError(f"{path} is larger than {MAX_CONFIG_BYTES} bytes, the limit for a config file.")
    text = read_text(path)
    # JSON may be indented with tabs, which YAML forbids. A tab in a JSON string is always escaped.
    content = parse_yaml(text.replace("\t", " ") if text.lstrip().startswith("{") else text, str(path))
    if not isinstance(content, dict | None):
        raise UserError(f"{path} is not a config: it needs lines of the form `key: value`.")
    return merge({}, content or {})


def parse_assignment(text: str) -> dict[str, Any]:
    """Turn `ranking.vetoes=hard` into a one-key dict."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise UserError(f"--set takes key=value, as in --set coincidence.slides=100, and got {text!r}.")
    return {key.strip(): parse_yaml(value, f"--set {key}")}


def all_keys(model: type[Section] = Config, prefix: str = "") -> Iterator[str]:
    """Yield the dotted name of every section and setting."""
    for name in model.model_fields:
        yield prefix + name
        if section := section_type(model, name):
            yield from all_keys(section, f"{prefix}{name}.")


def _unknown_key(key: str) -> str:
    parent, _, name = key.lower().replace("-", "_").rpartition(".")
    keys = list(all_keys())
    siblings = {known.rpartition(".")[2]: known for known in keys if known.rpartition(".")[0] == parent}
    nearest = (
        [siblings[match] for match in difflib.get_close_matches(name, siblings, 1, 0.8)]
        or [known for known in keys if known.rpartition(".")[2] == name]
        or [siblings[match] for match in difflib.get_close_matches(name, siblings, 1)]
        or difflib.get_close_matches(key, keys, 1, 0.7)
    )
    if nearest:
        return f"{key} is not a setting. Did you mean {' or '.join(nearest)}?"
    return f"{key} is not a setting." + (f" The choices here: {', '.join(siblings)}." if siblings else "")


def _explain(error: Mapping[str, Any]) -> str:
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in error["loc"]).lstrip(".")
    if error["type"] == "extra_forbidden":
        return _unknown_key(key)
    if error["type"] == "value_error":
        return f"{key}: {error['ctx']['error']}" if key else str(error["ctx"]["error"])
    if error["type"] == "missing":
        return f"{key} must be given."
    advice = {
        "tuple_type": "It should be a list, written in square brackets",
        "model_type": "It is a section, and takes indented `key: value` lines",
    }.get(error["type"], error["msg"].replace("Input should", "It should"))
    return f"{key} is {reprlib.repr(error['input'])}. {advice}."


def _truth_values_as_numbers(given: Mapping[str, Any], section: Section, prefix: str = "") -> Iterator[str]:
    """pydantic would read `slides: yes` as 1 and `seed: no` as 0."""
    for name, value in given.items():
        if isinstance(checked := getattr(section, name, None), Section) and isinstance(value, Mapping):
            yield from _truth_values_as_numbers(value, checked, f"{prefix}{name}.")
        elif isinstance(value, bool) and not isinstance(checked, bool):
            yield f"{prefix}{name} is {str(value).lower()}. It should be a number."


def validate(settings: Mapping[str, Any]) -> Config:
    """Return the Config for plain settings, or raise one UserError that lists every fault."""
    settings = merge({}, settings)
    try:
        config = Config.model_validate(settings)
        faults = list(_truth_values_as_numbers(settings, config))
    except pydantic.ValidationError as error:
        faults = [_explain(fault) for fault in error.errors()]
    if faults:
        raise UserError("\n  ".join(["The config cannot be used:", *faults[:20]]))
    return config


def read_settings(files: Iterable[str | Path] = (), assignments: Sequence[str] = ()) -> dict[str, Any]:
    """Merge config files, then `key=value` assignments; the later wins."""
    settings: dict[str, Any] = {}
    for changes in [*map(read_file, files), *map(parse_assignment, assignments)]:
        settings = merge(settings, changes)
    return settings


def load_config(files: Iterable[str | Path] = (), assignments: Sequence[str] = ()) -> Config:
    """Return the checked Config of some files and assignments. Paths in it are not yet looked at."""
    return validate(read_settings(files, assignments))
