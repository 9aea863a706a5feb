"""Writing TOML files. An existing one keeps its comments and its order."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError

from formats.files import replace_text
from formats.settings import toml_source


def toml_text(values: Mapping[str, Any], comment: str) -> str:
    return f"# {comment}\n" + tomlkit.dumps({"format_version": 1, **values})


def relative(path: Path, folder: Path) -> str:
    """How a file in `folder` names `path`."""
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # On another drive, there is no relative path.
        return path.absolute().as_posix()


def _moved(values: dict[str, Any], old: Path, new: Path) -> dict[str, Any]:
    def moved(key: str, value: Any) -> Any:
        if isinstance(value, dict):
            return _moved(value, old, new)
        if isinstance(value, str) and (
            key in ("file", "calibration") or (key in ("driver", "law") and ".py:" in value)
        ):
            return value if Path(value).is_absolute() else relative(old / value, new)
        return value

    return {key: moved(key, value) for key, value in values.items()}


def _merge(table: Any, values: Mapping[str, Any]) -> None:
    for key in [key for key in table if key not in values]:
        del table[key]
    for key, value in values.items():
        if isinstance(value, dict) and isinstance(table.get(key), dict):
            _merge(table[key], value)
        elif table.get(key) != value:
            table[key] = value


def save_toml(path: Path, values: dict[str, Any], came_from: Path) -> dict[str, Any]:
    """Returns the values as saved: those that are paths from the folder `came_from` still lead to their files."""
    values = {
        "format_version": 1,
        **(values if came_from == path.parent else _moved(values, came_from, path.parent)),
    }
    try:
        document = tomlkit.parse(toml_source(path) if path.is_file() and path.stat().st_size else "")
    except TOMLKitError:
        document = tomlkit.document()
    _merge(document, values)
    replace_text(path, tomlkit.dumps(document))
    return values
