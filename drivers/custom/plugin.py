"""A lab's own class, named in a settings file as `file.py:Class` or `package.module:Class`."""

import hashlib
import importlib
import importlib.util
import os
import sys
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

from physics.errors import InputError


def source_file(name: str) -> Path | None:
    """The file that holds a class, found without running any of it."""
    source = name.rpartition(":")[0]
    if source.endswith(".py"):
        return Path(source) if os.path.isfile(source) else None
    folders = None
    origin = None
    for part in source.split("."):
        # By its last name alone: with a dotted one, a namespace package would look for its parent among the imports.
        spec = PathFinder.find_spec(part, folders)
        if spec is None:
            return None
        origin = spec.origin
        folders = list(spec.submodule_search_locations or ())
    return Path(origin) if origin else None


def fingerprint(name: str) -> str:
    """The SHA-256 of a class's file, or nothing where that cannot be read."""
    path = source_file(name)
    try:
        return hashlib.sha256(path.read_bytes()).hexdigest() if path else ""
    except OSError:
        return ""


def require_file(name: str, key: str) -> None:
    if name.rpartition(":")[0].endswith(".py") and not source_file(name):
        raise InputError(f"{key}: cannot load {name}: no such file")


def notice(name: str) -> str:
    return f"this runs the Python code in {source_file(name) or name.rpartition(':')[0]}"


def load_class(name: str, key: str) -> Any:
    source, _, attribute = name.rpartition(":")
    try:
        spec = importlib.util.spec_from_file_location(f"tlcd_lab_plugin_{Path(source).stem}", source)
        if source.endswith(".py") and spec and spec.loader:
            module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
        else:
            module = importlib.import_module(source)
        return getattr(module, attribute)
    except Exception as error:
        raise InputError(f"{key}: cannot load {name}: {type(error).__name__}: {error}") from None


def build(name: str, key: str, *arguments: object, **options: object) -> Any:
    cls = load_class(name, key)
    try:
        return cls(*arguments, **options)
    except Exception as error:
        raise InputError(f"{key}: {name} could not be created: {type(error).__name__}: {error}") from None
