"""What a settings table holds, in the terms that a form or a reference page needs."""

from dataclasses import dataclass
from typing import Any, Literal, get_args, get_origin

from formats.settings import Choices, Section, parts_of

_INTERNAL = ("format_version", "source", "calibrated")


@dataclass(frozen=True)
class Key:
    name: str
    description: str
    required: bool
    default: Any
    kind: Literal["table", "tables", "choice", "switch", "text", "list", "range", "rows", "number"]
    options: tuple[Any, ...] = ()
    """Of a choice."""
    variants: Choices | None = None
    """Of a table. One that has a single form has a single variant, and no key that chooses."""


def _list_kind(parts: list[Any]) -> str:
    """A range is a pair of numbers, and rows are a list of lists. Whatever may also be a word stays a plain list."""
    origins = [get_origin(part) for part in parts]
    containers = [origin for origin in origins if origin in (list, tuple, dict)]
    if dict in containers or Literal in origins:
        return "list"
    return "range" if containers == [tuple] else "rows" if len(containers) > 1 else "list"


def keys_of(section: type[Section]) -> list[Key]:
    keys = []
    for name, field in section.model_fields.items():
        parts = [*parts_of(field.annotation), *field.metadata]
        origins = {get_origin(part) for part in parts}
        tables = [part for part in parts if isinstance(part, type) and issubclass(part, Section)]
        kind: Any = "number"
        options = ()
        variants = None
        if list in origins and tables:
            kind = "tables"
            variants = Choices("", {"": tables[0]})
        elif origins & {list, tuple, dict}:
            kind = _list_kind(parts)
        elif tables:
            kind = "table"
            variants = next((p for p in parts if isinstance(p, Choices)), Choices("", {"": tables[0]}))
        elif get_origin(field.annotation) is Literal:
            kind = "choice"
            options = get_args(field.annotation)
        elif bool in parts or str in parts:
            kind = "switch" if bool in parts else "text"
        if name not in _INTERNAL:
            default = None if field.is_required() else field.get_default(call_default_factory=True)
            keys.append(
                Key(
                    name,
                    " ".join((field.description or "").split()),
                    field.is_required(),
                    default,
                    kind,
                    options,
                    variants,
                )
            )
    return keys
