"""Keeps a user's `calibration.py` or `physics.py` apart from our packages of the same names.

Usually no name is taken, and imports are ordinary. Where one is, our packages load as `tlcd_lab.physics` and so on, and
their own import statements are led there. The user's file is never run by us, and keeps its name for their script.
"""

import builtins
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

_PACKAGES = ("gui", "reports", "calibration", "design", "hil", "drivers", "formats", "physics")
_ROOT = Path(__file__).resolve().parents[1]


def _is_ours(name: str) -> bool:
    spec = getattr(sys.modules[name], "__spec__", None) if name in sys.modules else find_spec(name)
    return bool(spec and spec.origin and Path(spec.origin).resolve().parents[1:2] == (_ROOT,))


_PREFIX = "" if all(map(_is_ours, _PACKAGES)) else "tlcd_lab."


def own_module(name: str) -> ModuleType:
    return import_module(_PREFIX + name)


def _import(name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0) -> ModuleType:
    if not level and name.partition(".")[0] in _PACKAGES:
        name = _PREFIX + name
    return builtins.__import__(name, globals, locals, fromlist, level)


class _Loader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__builtins__"] = {**vars(builtins), "__import__": _import}
        super().exec_module(module)


class _Finder:
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if not name.startswith(_PREFIX):
            return None
        spec = PathFinder.find_spec(name, [str(_ROOT)] if name.removeprefix(_PREFIX) in _PACKAGES else path)
        if spec and spec.origin:
            spec.loader = _Loader(name, spec.origin)
        return spec


if _PREFIX:
    sys.meta_path.insert(0, _Finder())
else:
    for _name in _PACKAGES:  # They are empty. Importing them now holds their names against a later change of the path.
        import_module(_name)
