"""One HTML page with its figures inside. All text is escaped."""

import base64
import io
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from html import escape
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from formats.export import write_records
from formats.files import creating, write_new
from formats.labels import label, shown
from physics.errors import InputError, Setting, worded
from physics.quantities import Array
from physics.signals import extremes

FIGURE_FORMATS = ("pdf", "svg", "png")
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
"""Okabe and Ito's palette, which the colour-blind can tell apart."""
GREY = "#8a8a8a"
MARKERS = "os^Dv<>"
DASHES = ("-", "--", ":", "-.")
"""Lines that differ in colour differ in one of these too, for a print in grey."""

_SIMULATED = "SIMULATED RIG: no real tube"
_PRINTED_MARK = f'@page{{@top-right{{content:"{_SIMULATED}";font:600 9pt sans-serif}}}}'
_MOST_VECTOR_POINTS = 10_000
_MOST_NARROW_COLUMNS = 4
_BENEATH = "\n("

_STYLE: Any = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "axes.prop_cycle": f"cycler(color={list(COLOURS)})",
    "lines.linewidth": 1.1,
    "lines.markersize": 4.5,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "pdf.fonttype": 42,
    "svg.hashsalt": "tlcd-lab",
    "text.parse_math": False,
    "axes.xmargin": 0.01,
    "axes.formatter.useoffset": False,
    "axes.formatter.min_exponent": 5,
}
_CSS = """
body{font:15px/1.5 system-ui,sans-serif;color:#1d2329;background:#fff;max-width:60em;margin:2em auto;padding:0 1em}
h1{font-size:1.6em;margin-bottom:.1em}h2{font-size:1.2em;margin-top:1.8em;border-bottom:1px solid #d8dde2}
div{overflow-x:auto}table{border-collapse:collapse;margin:.7em 0;font-variant-numeric:tabular-nums}
td,th{padding:.2em 1.2em .2em 0;text-align:left;vertical-align:top;border-bottom:1px solid #edf0f2}th{font-weight:600}
td+td{white-space:nowrap}
figure{margin:1.2em 0}img{max-width:100%}figcaption,footer{color:#59636e;font-size:.9em}footer{margin-top:3em}
.warning{background:#fff4e0;border-left:4px solid #e69f00;padding:.4em .8em .4em 1.8em}
pre{white-space:pre-wrap;font-size:.85em}
.simulated{background:#1d2329;color:#fff;padding:.2em .8em;font-weight:600}
.wide td{white-space:pre}
.methods td,.methods td+td{white-space:normal}
@page{size:A4;margin:18mm}
@media print{body{margin:0;padding:0;max-width:none;font-size:10pt}figure,tr{break-inside:avoid}
h2{break-after:avoid}div{overflow:visible}td+td{white-space:normal}details{display:none}
.wide{font-size:7.5pt}.wide td,.wide th{padding-right:.6em}.wide td+td{white-space:pre}
.simulated{background:none;color:#000;border:1px solid}}
"""


def trace(axis: Any, x: Array, y: Array, **style: Any) -> None:
    """A line of any length, thinned without losing a peak."""
    kept = extremes(y, 4000)
    axis.plot(x[kept], y[kept], **style)


def legend_above(axis: Any) -> None:
    axis.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, borderaxespad=0.1)


def log_scale(axis: Any, which: str = "y") -> None:
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    getattr(axis, f"set_{which}scale")("log")
    low, high = getattr(axis, f"get_{which}lim")()
    ticks = getattr(axis, f"{which}axis")
    ticks.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 200 * low else (1,)))
    ticks.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ticks.set_minor_formatter(NullFormatter())


def _in_words(setting: Setting) -> str:
    return f"the setting “{label(setting.value)}”"


def _embedded(figure: Figure) -> str:
    """As a vector picture, where that stays small."""
    image = io.BytesIO()
    points = sum(np.size(line.get_xdata()) for axis in figure.axes for line in axis.get_lines())
    kind = "png" if points > _MOST_VECTOR_POINTS else "svg+xml"
    if kind == "png":
        figure.savefig(image, format="png", dpi=130)
    else:
        figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
    return f"data:image/{kind};base64,{base64.b64encode(image.getvalue()).decode()}"


def _points(figure: Figure) -> list[dict[str, object]]:
    """One row for each point that is drawn."""
    rows: list[dict[str, object]] = []
    for axis in figure.axes:
        across = axis.get_xlabel() or figure.axes[-1].get_xlabel()
        for number, line in enumerate(axis.get_lines(), 1):
            series = f"line {number}" if str(line.get_label()).startswith("_") else line.get_label()
            names = {"series": series, "x is": across, "y is": axis.get_ylabel()}
            rows += [names | {"x": x, "y": y} for x, y in np.asarray(line.get_xydata()).tolist()]
    return rows


class Page:
    def __init__(self, title: str, *, simulated: bool = False) -> None:
        self._simulated = simulated
        self._title = title
        self._parts = [f"<h1>{escape(title)}</h1>"]
        self._parts += [f'<p class="simulated">{_SIMULATED}</p>'] * simulated
        self._figures: list[tuple[str, Figure]] = []

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def text(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def warnings(self, texts: Sequence[str]) -> None:
        """In one box, a line each."""
        if texts:
            lines = "".join(f"<li>{escape(worded(text, _in_words))}</li>" for text in texts)
            self._parts.append(f'<ul class="warning">{lines}</ul>')

    def listing(self, title: str, text: str) -> None:
        self._parts.append(f"<details><summary>{escape(title)}</summary><pre>{escape(text)}</pre></details>")

    def facts(self, values: Mapping[str, object]) -> None:
        """Keys such as `peak_level_m` become a label with its unit."""
        rows = (
            f"<tr><th>{escape(label(k))}</th><td>{escape(shown(v))}</td></tr>"
            for k, v in values.items()
            if v is not None
        )
        self._parts.append(f"<div><table>{''.join(rows)}</table></div>")

    def methods(self, rows: Mapping[str, str]) -> None:
        self.heading("Methods")
        cells = (f"<tr><th>{escape(name)}</th><td>{escape(words)}</td></tr>" for name, words in rows.items() if words)
        self._parts.append(f'<table class="methods">{"".join(cells)}</table>')

    def table(self, records: Sequence[Mapping[str, object]]) -> None:
        keys = list(dict.fromkeys(key for record in records for key in record))
        is_wide = len(keys) > _MOST_NARROW_COLUMNS
        head = "".join(f"<th>{escape(label(key))}</th>" for key in keys)

        def cell(value: object) -> str:
            """In a wide table an interval goes beneath its value."""
            return f"<td>{escape(shown(value).replace(' (', _BENEATH) if is_wide else shown(value))}</td>"

        body = "".join(f"<tr>{''.join(cell(record.get(key)) for key in keys)}</tr>" for record in records)
        style = ' class="wide"' * is_wide
        self._parts.append(f"<div><table{style}><thead><tr>{head}</tr></thead>{body}</table></div>")

    @contextmanager
    def figure(self, name: str, caption: str, rows: int = 1, columns: int = 1, **layout: Any) -> Iterator[Any]:
        """Axes to draw on, as a flat array. The figure is as wide as a journal's page."""
        with rc_context(_STYLE):
            figure = Figure(figsize=(7.2, 3.1 if rows == 1 else 0.7 + 1.45 * rows), layout="constrained")
            yield figure.subplots(rows, columns, squeeze=False, **{"sharex": "col", **layout}).ravel()
            if self._simulated:
                figure.supxlabel(_SIMULATED, x=0.99, ha="right", fontsize=7, color="#555555")
            ConstrainedLayoutEngine().execute(figure)
            figure.set_layout_engine(None)  # It is laid out now, and each saving need not repeat that.
            source = _embedded(figure)
        self._figures.append((name, figure))
        self._parts.append(
            f'<figure><img alt="{escape(caption)}" src="{source}"><figcaption>{escape(caption)}</figcaption></figure>'
        )

    def save(self, wanted: Path) -> Path:
        head = (
            '<meta charset="utf-8"><meta name="viewport" '
            f'content="width=device-width"><title>{escape(self._title)}</title>'
        )
        style = _CSS + _PRINTED_MARK * self._simulated
        body = "\n".join(self._parts) + f"\n<footer>tlcd-lab {version('tlcd-lab')}</footer>"
        return write_new(
            wanted,
            f'<!doctype html>\n<html lang="en"><head>{head}<style>{style}</style></head>\n<body>{body}</body></html>\n',
        )

    def save_figures(self, stem: Path, kinds: Sequence[str]) -> list[Path]:
        if unknown := set(kinds) - {*FIGURE_FORMATS, "csv"}:
            raise InputError(
                f"figures can be saved as {', '.join(FIGURE_FORMATS)} or csv, not as {', '.join(sorted(unknown))}"
            )
        paths = []
        for name, figure in self._figures:
            if "csv" in kinds:
                paths.append(write_records(stem.with_name(f"{stem.name}-{name}.csv"), _points(figure)))
            for kind in (kind for kind in kinds if kind != "csv"):
                with rc_context(_STYLE), creating(stem.with_name(f"{stem.name}-{name}.{kind}")) as path:
                    figure.savefig(path, dpi=300)
                paths.append(path)
        return paths
