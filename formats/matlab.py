"""MATLAB files of any version: vectors and matrices, also inside structures, structure arrays and cells."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from formats.files import first_bytes
from formats.foreign import foreign
from formats.stated_step import stated_step
from formats.table import Column, Table
from formats.units import split_unit
from physics.errors import InputError

_DEEPEST = 8
_MOST_VARIABLES = 4096
_MOST_VALUES = 2**28


class _Variable(NamedTuple):
    path: str
    value: np.ndarray
    unit: str = ""


def _text(content: dict[str, Any], *keys: str) -> str:
    texts = (value for key, value in content.items() if key.casefold() in keys and isinstance(value, str))
    return next(texts, "").strip()


def _variables(path: str, content: Any, depth: int = 0) -> Iterator[_Variable]:
    """A structure with a `label` or a `name` goes by it, as Simulink's signals do."""
    if depth > _DEEPEST:
        return
    if hasattr(content, "_fieldnames"):
        content = {name: getattr(content, name) for name in content._fieldnames}
    if isinstance(content, dict):
        label = _text(content, "label", "name") if path else ""
        home = f"{path.rpartition('/')[0]}/{label}".lstrip("/") if label else path
        unit = _text(content, "unit", "units")
        for name, value in content.items():
            if not name.startswith("__"):
                is_main = bool(path) and name.casefold() in ("values", "data")
                for found in _variables(home if is_main else f"{home}/{name}".lstrip("/"), value, depth + 1):
                    is_time = Column(found.path, "", found.value).is_time or found.value.size < 2
                    yield found if found.unit or is_time else found._replace(unit=unit)
    elif isinstance(content, list) or (isinstance(content, np.ndarray) and content.dtype == object):
        for number, item in enumerate(content if isinstance(content, list) else content.ravel(), 1):
            yield from _variables(f"{path} {number}", item, depth + 1)
    elif (value := np.squeeze(np.asarray(content))).dtype.kind in "iuf" and value.ndim <= 2:
        yield _Variable(path, value.astype(float))


class _Hdf5:
    """Gives what SciPy gives for the older versions."""

    def __init__(self, path: Path, file: Any) -> None:
        self._path = path
        self._file = file
        self._values = 0
        self._nodes = 0

    def read(self, node: Any, depth: int = 0) -> Any:
        self._nodes += 1
        self._values += getattr(node, "size", 0) or 0
        if self._values > _MOST_VALUES or self._nodes > 8 * _MOST_VARIABLES:
            raise InputError(
                f"{self._path}: is past the limit of {_MOST_VALUES:,} values or {_MOST_VARIABLES} variables"
            )
        kind = node.attrs.get("MATLAB_class", b"")
        if depth > _DEEPEST or "MATLAB_empty" in node.attrs or "MATLAB_object_decode" in node.attrs:
            return None
        if hasattr(node, "keys"):
            return self._structure(node, depth)
        if node.external or node.is_virtual:  # Its numbers are in some other file.
            return None
        if node.dtype == object:
            return [self.read(self._file[reference], depth + 1) for reference in node[()].ravel()]
        return "".join(map(chr, node[()].ravel()[:200])) if kind == b"char" else node[()].T

    def _structure(self, group: Any, depth: int) -> Any:
        from h5py import HardLink

        names = [name for name in group if name[0] != "#" and isinstance(group.get(name, getlink=True), HardLink)]
        fields = {name: self.read(group[name], depth + 1) for name in names}
        # A structure array is stored field by field, each a list that has no class of its own.
        if (
            depth
            and fields
            and all(isinstance(fields[n], list) and "MATLAB_class" not in group[n].attrs for n in names)
        ):
            return [dict(zip(fields, values, strict=True)) for values in zip(*fields.values(), strict=True)]
        return fields


def _load(path: Path) -> Any:
    with path.open("rb") as file:
        if first_bytes(path).startswith(b"MATLAB 7.3"):
            import h5py

            with h5py.File(file) as opened:
                return _Hdf5(path, opened).read(opened)
        from scipy.io import loadmat

        return loadmat(file, simplify_cells=True)


def _columns(variable: _Variable, *, alone: bool) -> list[Column]:
    value = variable.value
    if value.ndim == 1:
        group, slash, heading = variable.path.rpartition("/")
        name, unit = split_unit(heading)
        return [Column(group + slash + name, unit or variable.unit, value)]
    signals = value.T if value.shape[0] >= value.shape[1] else value
    return [
        Column(f"{'column' if alone else variable.path} {number}", variable.unit if not alone else "", values)
        for number, values in enumerate(signals[:_MOST_VARIABLES], 1)
    ]


def read_matlab(path: Path) -> Table:
    """A scalar such as `dt` or `fs` is an account of time for all that stands beside or below it."""
    with foreign(path, "MATLAB"):
        variables = list(_variables("", _load(path)))
    scalars = [(*split_unit(each.path), float(each.value)) for each in variables if each.value.ndim == 0]
    steps = [account for name, unit, value in scalars if (account := stated_step(name, value, unit))]
    arrays = [each for each in variables if each.value.size > 1][:_MOST_VARIABLES]
    columns = []
    for variable in arrays:
        own = tuple(step for step in steps if f"{variable.path}/".startswith(step.name[: step.name.rfind("/") + 1]))
        columns += [replace(column, accounts=own) for column in _columns(variable, alone=len(arrays) == 1)]
    if not columns:
        raise InputError(
            f"{path}: holds no numeric vectors or matrices. MATLAB's tables and timeseries are not read: "
            f"save their columns"
        )
    return Table(path, columns, kind="MATLAB file", passed_over=[f"the scalar {name}" for name, _, _ in scalars[:20]])
