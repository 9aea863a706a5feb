"""One HTML page with its figures inside. All text is escaped."""

import base64
import io
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from html import escape
from importlib.metadata import version
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure

from formats.files import creating, write_new
from formats.labels import label, shown
from physics.errors import InputError, Setting, worded
from physics.quantities import Array
from physics.signals import extremes

FIGURE_FORMATS = ("pdf", "svg", "png")
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
"""Okabe and Ito's palette, which the colour-blind can tell apart."""
GREY = "#8a8a8a"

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
.warning{background:#fff4e0;border-left:4px solid #e69f00;padding:.4em .8em}pre{white-space:pre-wrap;font-size:.85em}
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


class Page:
    def __init__(self, title: str) -> None:
        self._title = title
        self._parts = [f"<h1>{escape(title)}</h1>"]
        self._figures: list[tuple[str, Figure]] = []

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def text(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def warnings(self, texts: Sequence[str]) -> None:
        self._parts += [f'<p class="warning">{escape(worded(text, _in_words))}</p>' for text in texts]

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

    def table(self, records: Sequence[Mapping[str, object]]) -> None:
        keys = list(dict.fromkeys(key for record in records for key in record))
        rows = ["".join(f"<th>{escape(label(key))}</th>" for key in keys)]
        rows += ["".join(f"<td>{escape(shown(record.get(key)))}</td>" for key in keys) for record in records]
        self._parts.append("<div><table>" + "".join(f"<tr>{row}</tr>" for row in rows) + "</table></div>")

    @contextmanager
    def figure(self, name: str, caption: str, rows: int = 1, columns: int = 1, **layout: Any) -> Iterator[Any]:
        """Axes to draw on, as a flat array. The figure is as wide as a journal's page."""
        with rc_context(_STYLE):
            figure = Figure(figsize=(7.2, 3.1 if rows == 1 else 0.7 + 1.45 * rows), layout="constrained")
            yield figure.subplots(rows, columns, squeeze=False, **{"sharex": "col", **layout}).ravel()
            image = io.BytesIO()
            figure.savefig(image, format="png", dpi=130)
        self._figures.append((name, figure))
        source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
        self._parts.append(
            f'<figure><img alt="{escape(caption)}" src="{source}"><figcaption>{escape(caption)}</figcaption></figure>'
        )

    def save(self, wanted: Path) -> Path:
        head = (
            '<meta charset="utf-8"><meta name="viewport" '
            f'content="width=device-width"><title>{escape(self._title)}</title>'
        )
        body = "\n".join(self._parts) + f"\n<footer>tlcd-lab {version('tlcd-lab')}</footer>"
        return write_new(
            wanted,
            f'<!doctype html>\n<html lang="en"><head>{head}<style>{_CSS}</style></head>\n<body>{body}</body></html>\n',
        )

    def save_figures(self, stem: Path, kinds: Sequence[str]) -> list[Path]:
        if unknown := set(kinds) - set(FIGURE_FORMATS):
            raise InputError(
                f"figures can be saved as {', '.join(FIGURE_FORMATS)}, not as {', '.join(sorted(unknown))}"
            )
        paths = []
        for name, figure in self._figures:
            for kind in kinds:
                with rc_context(_STYLE), creating(stem.with_name(f"{stem.name}-{name}.{kind}")) as path:
                    figure.savefig(path, dpi=300)
                paths.append(path)
        return paths
