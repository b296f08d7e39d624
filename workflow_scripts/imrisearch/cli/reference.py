"""Write the config's reference page and JSON schema: `python -m imrisearch.cli.reference PAGE SCHEMA`."""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from imrisearch.config.model import Config
from imrisearch.workflow.inputs import config_keys
from imrisearch.workflow.stage_table import STAGES

INTRODUCTION = """# Config reference

<!-- Written by `make reference` from the classes in imrisearch/config. Edit those. -->

A config is a YAML file that holds only the keys that differ from the defaults below. Every value is checked
before any job starts.

```yaml
name: Three days of O3a
data:
  path: /data/gwosc
  start: 1240000000
  end: 1240259200
coincidence:
  slides: 400
```

- Of several files the later wins, key by key, and `--set coincidence.slides=400` wins over all. A list is
  replaced whole.
- A relative path starts from the current folder or, if nothing is there, from the config file's folder.
- `config/schema.json` gives an editor completion and checks.
- A run saves its whole config as `resolved-config.json`, which `--config` accepts.
- A config file may hold up to 1 MB.
"""
BOUNDS = {
    "minimum": "≥",
    "exclusiveMinimum": ">",
    "maximum": "≤",
    "exclusiveMaximum": "<",
    "multipleOf": "multiple of",
}
NOUNS = {
    "integer": "integer",
    "number": "number",
    "string": "text",
    "boolean": "true or false",
    "null": "null",
}
# A longer default, such as the demo's signals, is told in words by its description.
MAX_DEFAULT_LENGTH = 170


def schema() -> dict[str, Any]:
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **Config.model_json_schema()}


def _class_name(field: dict[str, Any]) -> str:
    return field.get("$ref", "").rpartition("/")[2]


def _values(field: dict[str, Any]) -> str:
    if "$ref" in field:
        return "entries, as below"
    if "anyOf" in field:
        return ", or ".join(map(_values, field["anyOf"]))
    if "enum" in field:
        return ", ".join(f"`{choice}`" for choice in field["enum"])
    if field["type"] == "array":
        return f"list of {_values(field.get('items') or field['prefixItems'][0])}"
    if field["type"] == "object":
        return f"mapping to {_values(field['additionalProperties'])}"
    bounds = [f"{sign} {field[key]:.10g}" for key, sign in BOUNDS.items() if key in field]
    return " ".join([NOUNS[field["type"]], ", ".join(bounds)]).strip()


def _default(field: dict[str, Any]) -> str:
    if "default" not in field:
        return "required"
    text = json.dumps(field["default"]).replace('"', "")
    return f"`{text}`" if len(text) <= MAX_DEFAULT_LENGTH else "see text"


def _one_line(text: str) -> str:
    return " ".join(text.split()).replace("|", "\\|")


def _sections(key: str, section: dict[str, Any], classes: dict[str, Any]) -> Iterator[str]:
    fields = section["properties"]
    rows = [
        f"| `{name}` | {_default(field)} | {_values(field)} | {_one_line(field.get('description', ''))} |"
        for name, field in fields.items()
        if "$ref" not in field
    ]
    heading = f"{'###' if '.' in key else '##'} `{key}`" if key else "## Top level"
    # The keys of `strain` depend on the source, so the table of stages has none.
    keys = {name: stage.keys for name, stage in STAGES.items()} | {
        "strain": tuple(config_keys(Config().data))
    }
    readers = [
        f"`{name}`"
        for name, own in keys.items()
        if key and any(f"{key}.".startswith(f"{each}.") or each.rpartition(".")[0] == key for each in own)
    ]
    read_by = f" Read by {', '.join(readers)}." if readers else ""
    yield f"{heading}\n\n{_one_line(section['description'])}{read_by}\n"
    if rows:
        yield "\n".join(["| Key | Default | Values | Meaning |", "|---|---|---|---|", *rows, ""])
    for name, field in fields.items():
        for suffix, inner in (("", field), ("[]", field.get("items", {}))):
            if inner_class := _class_name(inner):
                yield from _sections(f"{key}.{name}{suffix}".lstrip("."), classes[inner_class], classes)


def page_text() -> str:
    whole = schema()
    return "\n".join([INTRODUCTION, *_sections("", whole, whole["$defs"])])


def schema_text() -> str:
    return json.dumps(schema(), indent=1) + "\n"


if __name__ == "__main__":
    for path, text in zip(sys.argv[1:], (page_text(), schema_text()), strict=True):
        Path(path).write_text(text, encoding="utf-8")
