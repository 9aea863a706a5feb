"""A lab's own class, named in a settings file as `file.py:Class` or `package.module:Class`."""

import importlib
import importlib.util
import sys
from pathlib import Path
from typing import Any

from physics.errors import InputError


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
