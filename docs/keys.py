"""Writes keys.md from the settings' own types and docstrings."""

import json
from pathlib import Path

from design.model import Model
from formats.schema import keys_of
from hil.procedures.campaign import Campaign
from hil.setup.definition import Test
from hil.setup.rig import Calibration, Rig

FILES = {
    "Rig file": Rig,
    "Test file": Test,
    "Calibration file": Calibration,
    "Campaign file": Campaign,
    "Model file": Model,
}


def _rows(sections, chooser):
    """One row for each key of a table, with the variants that have it."""
    found = {}
    for variant, section in sections.items():
        for key in keys_of(section):
            if key.name != chooser and not key.variants:
                default = (
                    "required"
                    if key.required
                    else ""
                    if key.default in (None, "", [], {})
                    else f"`{json.dumps(key.default)}`"
                )
                options = "One of " + ", ".join(f"`{json.dumps(o)}`" for o in key.options) + "." if key.options else ""
                found.setdefault((key.name, default, f"{key.description} {options}".strip()), []).append(variant)
    for (name, default, meaning), variants in found.items():
        only = "" if len(variants) == len(sections) else f"*{', '.join(variants)}.* "
        yield f"| `{name}` | {default} | {only}{meaning} |"


def _tables(sections, chooser, path, seen):
    if rows := list(_rows(sections, chooser)):
        yield from ("| Key | Default | Meaning |", "|---|---|---|", *rows, "")
    nested = {key.name: key for section in sections.values() for key in keys_of(section) if key.variants}
    for key in nested.values():
        inner = key.variants.sections
        name = path + key.name
        title = f"`[[{name}]]`" if key.kind == "tables" else f"`[{name}]`"
        choices = f"`{key.variants.key}` is one of: {', '.join(inner)}." if key.variants.key else ""
        same = seen.setdefault(tuple(inner.values()), title)
        about = f"{key.description} {choices if same == title else f'Its keys are those of {same}.'}".strip()
        yield from (f"### {title}", "", *([about, ""] if about else []))
        if same == title:
            yield from _tables(inner, key.variants.key, name + ".", seen)


def page():
    lines = ["# Keys", "", "A meaning that starts in italics names the drivers, kinds or laws that have the key.", ""]
    seen = {}
    for title, section in FILES.items():
        lines += [f"## {title}", "", *_tables({"": section}, "", "", seen)]
    return "\n".join(lines)


if __name__ == "__main__":
    Path(__file__).with_suffix(".md").write_text(page(), encoding="utf-8")
