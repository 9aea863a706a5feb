"""TOML files checked against typed sections. An error names the file, the key, what was found and what to do."""

import difflib
import re
import tomllib
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar, Union, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    ValidationError,
    ValidationInfo,
)
from pydantic_core import ErrorDetails

from formats.files import read_text
from physics.errors import InputError

_LARGEST_BYTES = 4 * 2**20
_CUSTOM = "your own class"


def _not_a_switch(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value


def _beside_its_file(value: str, info: ValidationInfo) -> str:
    folder = (info.context or {}).get("folder")
    return str(Path(folder, value.replace("\\", "/")).absolute()) if folder and "\0" not in value else value


Number = Annotated[float, BeforeValidator(_not_a_switch), Field(ge=-1e15, le=1e15)]
Positive = Annotated[Number, Field(gt=0)]
NotNegative = Annotated[Number, Field(ge=0)]
Whole = Annotated[int, BeforeValidator(_not_a_switch)]
FilePath = Annotated[str, AfterValidator(_beside_its_file)]
"""A path relative to the file that names it."""


def _class_beside_its_file(value: str, info: ValidationInfo) -> str:
    module, _, name = value.rpartition(":")
    return f"{_beside_its_file(module, info)}:{name}" if module.endswith(".py") else value


ClassName = Annotated[str, AfterValidator(_class_beside_its_file)]
"""`file.py:Class` or `package.module:Class`."""


class Section(BaseModel):
    """One TOML table. Unknown keys and numbers that are not finite are refused."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True
    )

    def changed(self, **values: Any) -> Self:
        """A checked copy with other values."""
        return checked(type(self), {**self.model_dump(exclude_unset=True), **values}, "the changed settings")


class Document(Section):
    """A whole TOML file."""

    format_version: Literal[1] = 1


S = TypeVar("S", bound=Section)


class SettingsError(InputError):
    """`problems` maps each dotted key to what is wrong with it."""

    def __init__(self, source: object, problems: dict[str, str]) -> None:
        lines = [f"{source}: {key}: {text}" if key else f"{source}: {text}" for key, text in problems.items()]
        super().__init__("\n".join(lines[:20]))
        self.problems = problems


def one_of(key: str, choices: Mapping[str, type[Section]], custom: type[Section] | None = None) -> Any:
    """The type of a table whose keys depend on one of them, such as `driver`. The first choice is the default."""

    def pick(value: Any) -> str:
        name = value.get(key, next(iter(choices))) if isinstance(value, dict) else getattr(value, key, "")
        return f"={_CUSTOM if custom and ':' in str(name) else name}"

    members = {**choices, **({_CUSTOM: custom} if custom else {})}
    tagged = tuple(Annotated[section, Tag(f"={name}")] for name, section in members.items())
    options = ", ".join(f'"{name}"' for name in choices) + (', or "file.py:Class"' if custom else "")
    chooser = Discriminator(pick, custom_error_type="choice", custom_error_message=f"{key} must be one of {options}")
    return Annotated[Union[tagged], chooser, Choices(key, members)]  # noqa: UP007


class Choices:
    """Marks a type made by `one_of`, so that forms and the reference can list its variants."""

    def __init__(self, key: str, sections: Mapping[str, type[Section]]) -> None:
        self.key = key
        self.sections = sections


def parts_of(annotation: Any) -> Iterator[Any]:
    """A type, and everything nested in it."""
    yield annotation
    if get_origin(annotation) in (Annotated, Union, types.UnionType, list, dict, tuple):
        for argument in get_args(annotation):
            yield from parts_of(argument)


def _known_keys(section: type[Section]) -> Iterator[str]:
    for name, field in section.model_fields.items():
        yield name
        for part in parts_of(field.annotation):
            if isinstance(part, type) and issubclass(part, Section):
                yield from _known_keys(part)


def _problem(section: type[Section], error: ErrorDetails) -> tuple[str, str]:
    steps = [step for step in error["loc"] if isinstance(step, int) or not re.search(r"^=|[\[\]]", step)]
    key = "".join(f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in steps).lstrip(".")
    found = "" if isinstance(error["input"], dict) else f" (found {error['input']!r:.60})"
    if key == "format_version":
        return key, f"is not a version that this release reads{found}. Upgrade tlcd-lab"
    if error["type"] == "extra_forbidden":
        known = set(_known_keys(section))
        if steps[-1] in known:
            return key, "does not belong in this table, or not with this driver, kind or law. Move or remove it"
        close = difflib.get_close_matches(str(steps[-1]), sorted(known), 1)
        return key, "is not a known key" + (f". Did you mean {close[0]}?" if close else ". Remove it")
    if error["type"] == "missing":
        return key, "is missing, and has no default"
    if error["type"] == "choice" and isinstance(error["input"], dict):
        chooser, _, text = error["msg"].partition(" ")
        return f"{key}.{chooser}", f"{text} (found {error['input'].get(chooser)!r:.60})"
    text = error["msg"].removeprefix("Value error, ").replace("Input should be", "must be")
    if named := re.match(r"([\w.\[\]]+): (.*)", text, re.DOTALL):
        return f"{key}.{named[1]}".lstrip("."), named[2]
    return key, text + found


def checked(section: type[S], values: Mapping[str, Any], source: object, folder: Path | None = None) -> S:
    try:
        return section.model_validate(values, context={"folder": folder})
    except ValidationError as error:
        details = sorted(error.errors(), key=lambda detail: detail["type"] != "extra_forbidden")
        raise SettingsError(source, dict(_problem(section, detail) for detail in details)) from None


def toml_source(path: Path) -> str:
    # Word processors and web pages bring in typographic quotes, minus signs and spaces.
    plain = str.maketrans({"\u2212": "-", "\u200b": ""})
    return re.sub(r'(=\s*)[“„]([^"“”\n]*)[”“]', r'\1"\2"', read_text(path, _LARGEST_BYTES).translate(plain))


def read_toml(path: Path) -> dict[str, Any]:
    text = toml_source(path)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip()[:100] if place else ""
        hint = ". Write decimals with a point" if re.search(r"=\s*-?\d+,\d", line) else ""
        hint = ". Write a Windows path with / or in 'single quotes'" if "\\" in line else hint
        raise InputError(f"{path}: is not valid TOML: {str(error)[:200]}: {line}{hint}") from None


def load(section: type[S], path: Path) -> S:
    return checked(section, read_toml(path), path, path.parent)
