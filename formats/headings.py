"""Finding the names and the units of the columns, in the rows above the data."""

import re
from itertools import pairwise

import numpy as np

from formats import cells
from formats.layout import Cells, Layout
from formats.table import Column
from formats.units import find_unit, split_unit
from physics.errors import InputError


def _rejoin(row: Cells, count: int) -> Cells:
    """Names that were split at spaces, with each unit back beside its name."""
    joined: Cells = []
    for word in row:
        if joined and word[0] in "([" and len(row) > count:
            joined[-1] += " " + word
        else:
            joined.append(word)
    return [" ".join(joined)] if count == 1 and not any(word.endswith(",") for word in row) else joined


def name_columns(layout: Layout, above: list[Cells], sample: list[Cells], spaced: bool) -> None:
    places = layout.places
    count = len(layout.places)
    whole_file_unit = ""
    candidates = []
    for row in above:
        if stated := re.fullmatch(r"[#%\s]*units?\s*[:=]\s*(\S+)\s*", " ".join(row)[:80], re.IGNORECASE):
            whole_file_unit = stated[1]
            continue
        row = [row[0].lstrip("#% "), *row[1:]]
        row = _rejoin([word for word in row if word], layout.width) if spaced else row
        named = [cell for cell in row if cell]
        wordy = any(cells.number(cell, layout.decimal) is None for cell in named)
        if wordy and len(named) >= max(count - 1, min(count, 2)) and not any(row[layout.width + 1 :]):
            candidates.append(row)
    # With no row that names nearly every column, the last may still be a header with too few names.
    fallback = above[-1] if above and sum(map(bool, above[-1])) > 1 and not spaced and len(above[-1]) < count else []
    names = candidates[-1] if candidates else fallback
    units = [""]
    for before, row in pairwise(candidates):
        if sum(find_unit(cell) is not None or cell[:1] in "([" for cell in row if cell) > sum(map(bool, row)) / 2:
            names = before
            units = row
            break
    if spaced and len(names) > layout.width:
        names = []
    if names and len(names) <= places[-1]:
        names = _match_short_header(layout, names, sample)
    layout.unread = [
        Column(*split_unit(name), np.empty(0)) for place, name in enumerate(names) if name and place not in places
    ]
    for k, place in enumerate(places):
        name, unit = split_unit(names[place]) if place < len(names) else ("", "")
        if place < len(units) and units[place].strip("()[] -"):
            name = name if find_unit(unit) == find_unit(units[place]) or place >= len(names) else names[place]
            unit = units[place].strip("()[] ")
        is_time = k == 0 and count > 1
        layout.headings[place] = (
            name or f"column {k + 1}",
            layout.suffixes.get(place) or unit or ("" if is_time else whole_file_unit),
        )


def _match_short_header(layout: Layout, names: Cells, sample: list[Cells]) -> Cells:
    """Loggers often leave their first column, the time, without a name."""
    if all(cell.lstrip("+-").isdigit() for row in sample for cell in row) and layout.width >= len(names) + 2:
        raise InputError(
            f"{layout.path}: has {len(names)} names for {layout.width} columns of whole numbers, so the comma may be "
            "both separator and decimal mark. Save it with semicolons or tabs"
        )
    first = np.array([layout.value(row, 0) for row in sample], dtype=float)
    rising = np.all(np.diff(first[np.isfinite(first)]) > 0)
    if len(names) == layout.places[-1] and rising and not Column(*split_unit(names[0]), first).is_time:
        layout.warnings.append(f"{layout.path.name}: has one name too few. Its rising first column is taken as time")
        return ["time", *names]
    layout.warnings.append(f"{layout.path.name}: its {len(names)} names do not match its columns, which are numbered")
    return []


def name_from_side_notes(layout: Layout, rows: list[Cells]) -> None:
    """Tektronix oscilloscopes write their settings beside the data."""
    notes = {row[0]: row[1] for row in rows if len(row) > 3}
    if "Vertical Units" in notes and len(layout.places) >= 2:
        layout.places = layout.places[-2:]
        layout.unread = []
        layout.headings = {
            layout.places[0]: ("time", notes.get("Horizontal Units", "")),
            layout.places[1]: (notes.get("Source", "column 2"), notes["Vertical Units"]),
        }
