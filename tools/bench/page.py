"""One HTML file that needs nothing else: the tables, and each model's ticks in SVG."""

import math
from collections.abc import Sequence

import numpy as np

from ...arrays import Floats
from ...hw.ticks import TICKS_PER_S
from ...runtime.log.tally import BUDGET_MS
from ..html import Content, Html, facts, note, tag
from . import words
from .metrics import Figures, Run

# By this `-o` knows that it may replace the file.
PAGE_START = '<!doctype html>\n<html lang="en" class="volition-bench">'
_WIDTH, _HEIGHT = 480, 230
_LEFT, _RIGHT, _TOP, _BOTTOM = 52, 464, 14, 190
_BINS_PER_DECADE, _MOST_COLUMNS = 16, 400
_NARROW_LETTERS = 54  # of a row that fits half the page
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2430; background: #fff;
  max-width: 1020px; margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere }
h1 { margin-bottom: .4em } h2 { font-size: 1em; margin: 1.4em 0 .4em }
.pass, .fail { padding: .7em 1em; font-weight: 600; border-left: 6px solid }
.pass { background: #e6f4ea; color: #14532d } .fail { background: #fdeaea; color: #8a1414 }
.grid { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(440px, 100%), 1fr));
  gap: 0 2.5em; grid-auto-flow: dense } .wide { grid-column: 1 / -1 }
section { overflow-x: auto } figure { margin: 0 }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { padding: .2em .45em; border-bottom: 1px solid #dde2e8; text-align: right }
td { white-space: nowrap } th { overflow-wrap: normal }
th:first-child { text-align: left } dl, dd { margin: 0 } dt { font-weight: 700 }
dl > div { display: grid; grid-template-columns: 9em 1fr; padding: .2em .45em;
  border-bottom: 1px solid #dde2e8 }
figcaption, .note { color: #505b69; font-size: .9em; margin: .2em 0 }
svg { width: 100% } svg text { font-size: 12px; fill: #505b69 } .rule { stroke: #dde2e8 }
.limit { stroke: #b91c1c; stroke-dasharray: 5 3 } svg .late { fill: #b91c1c }
.all { fill: #d98a1f; opacity: .75 } .decoding { fill: #1f5fa8; opacity: .8 }
"""


def as_page(figures: Figures, runs: Sequence[Run]) -> str:
    # One scale for all models, from decade to decade, and always with the deadline on it.
    times_ms = np.concatenate([[0.1, BUDGET_MS], *(t for r in runs for t in _series(r).values())])
    low = math.floor(math.log10(max(times_ms.min(), 0.001)))
    decades = range(low, math.floor(math.log10(times_ms.max())) + 2)
    tables = [
        tag("section", tag("h2", title), _table(rows), kind=_breadth(rows))
        for title, rows in words.tables(figures).items()
    ]
    conditions = facts((name, value) for name, value in words.conditions(figures))
    charts = [
        (
            tag("h2", run.figures["name"]),
            tag("div", _histogram(run, decades), _timeline(run, decades), kind="grid"),
        )
        for run in runs
    ]
    head = tag(
        "head",
        Html('<meta charset="utf-8"><meta name="viewport" content="width=device-width">'),
        tag("title", "Volition bench"),
        tag("style", Html(_STYLE)),
    )
    main = tag(
        "main",
        tag("h1", "Volition bench"),
        tag("p", words.verdict(figures), kind=figures["verdict"]),
        note(f"Volition {figures['software']}, {figures['measured_at']}"),
        map(note, words.notes(figures)),
        tag("div", tables, tag("section", tag("h2", "Conditions"), conditions), kind="grid"),
        charts,
    )
    return f"{PAGE_START}{head}{tag('body', main)}</html>\n"


def _breadth(rows: words.Rows) -> str:
    return "wide" if max(len("  ".join(row)) for row in rows) > _NARROW_LETTERS else "narrow"


def _table(rows: words.Rows) -> Html:
    """The first row and the first column are headings."""
    head = tag("tr", (tag("th", each, scope="col") for each in rows[0]))
    body = (
        tag("tr", tag("th", name, scope="row"), (tag("td", cell) for cell in cells))
        for name, *cells in rows[1:]
    )
    return tag("table", head, body)


def _series(run: Run) -> dict[str, Floats]:
    return {"all": run.total_ms, "decoding": run.decoding_ms}


def _along(time_ms: float, decades: range, start: float, end: float) -> float:
    share = (math.log10(max(time_ms, 10.0 ** decades[0])) - decades[0]) / (len(decades) - 1)
    return round(start + share * (end - start), 1)


def _histogram(run: Run, decades: range) -> Html:
    """Counts are on a log scale too, so that a single slow tick shows."""
    edges = np.logspace(decades[0], decades[-1], _BINS_PER_DECADE * (len(decades) - 1) + 1)
    top = max(1, math.ceil(math.log10(max(1, len(run.total_ms)))))
    width = (_RIGHT - _LEFT) / (len(edges) - 1)

    def height(count: int) -> float:
        return round((_BOTTOM - _TOP) * (math.log10(count) + 0.3) / (top + 0.3), 1)

    shapes = [_y_tick(_BOTTOM - height(10**n), f"{10**n:,}") for n in range(top + 1)]
    shapes += [_x_tick(_along(10.0**n, decades, _LEFT, _RIGHT), f"{10.0**n:g}") for n in decades]
    for kind, times_ms in _series(run).items():
        counts = np.histogram(times_ms.clip(edges[0], edges[-1]), edges)[0].tolist()
        shapes += [
            _shape(
                "rect",
                tag("title", f"{count} ticks of {edges[n]:.3g} to {edges[n + 1]:.3g} ms"),
                kind=kind,
                x=_LEFT + n * width,
                y=_BOTTOM - height(count),
                width=width - 0.6,
                height=height(count),
            )
            for n, count in enumerate(counts)
            if count
        ]
    x = _along(BUDGET_MS, decades, _LEFT, _RIGHT)
    shapes += [
        _shape("path", kind="limit", d=f"M{x} {_TOP}V{_BOTTOM}"),
        _deadline(x - 4, _TOP + 14),
    ]
    caption = "Blue: decoding ticks, from samples in hand. Orange: all ticks, from samples due."
    return _figure(shapes, "ms", "ticks", caption)


def _timeline(run: Run, decades: range) -> Html:
    count, lasted_s = len(run.total_ms), run.figures["ticks"] / TICKS_PER_S
    shapes = [_y_tick(_along(10.0**n, decades, _BOTTOM, _TOP), f"{10.0**n:g}") for n in decades]
    shapes += [_x_tick(_LEFT + n * (_RIGHT - _LEFT) / 4, f"{lasted_s * n / 4:g}") for n in range(5)]
    columns = np.array_split(run.total_ms, min(count, _MOST_COLUMNS)) if count else []
    for n, column in enumerate(columns):
        worst_ms, x = float(column.max()), _LEFT + (n + 0.5) * (_RIGHT - _LEFT) / len(columns)
        kind, y = (
            "late" if worst_ms > BUDGET_MS else "all",
            _along(worst_ms, decades, _BOTTOM, _TOP),
        )
        shapes.append(_shape("circle", kind=kind, r=1.8, cx=x, cy=y))
    y = _along(BUDGET_MS, decades, _BOTTOM, _TOP)
    shapes += [_shape("path", kind="limit", d=f"M{_LEFT} {y}H{_RIGHT}"), _deadline(_RIGHT, y + 13)]
    grouped = f" Each dot is the worst of up to {len(columns[0])}." if count > _MOST_COLUMNS else ""
    return _figure(shapes, "s", "ms", f"All ticks in order, from samples due.{grouped}")


def _shape(name: str, *content: Content, **attributes: str | float) -> Html:
    """An SVG element. An underscore in an attribute's name stands for a hyphen."""
    written = {
        key.replace("_", "-"): value if isinstance(value, str) else f"{value:.1f}"
        for key, value in attributes.items()
    }
    return tag(name, content, **written)


def _y_tick(y: float, label: str) -> Content:
    rule = _shape("path", kind="rule", d=f"M{_LEFT} {y:.1f}H{_RIGHT}")
    return rule, _shape("text", label, x=_LEFT - 5, y=y + 4, text_anchor="end")


def _x_tick(x: float, label: str) -> Content:
    rule = _shape("path", kind="rule", d=f"M{x} {_TOP}V{_BOTTOM + 4}")
    return rule, _shape("text", label, x=x, y=_BOTTOM + 17, text_anchor="middle")


def _deadline(x: float, y: float) -> Html:
    return _shape("text", "deadline", kind="late", x=x, y=y, text_anchor="end")


def _figure(shapes: Sequence[Content], across: str, up: str, caption: str) -> Html:
    units = (
        _shape("text", across, x=(_LEFT + _RIGHT) / 2, y=_HEIGHT - 6),
        _shape("text", up, transform=f"translate(11 {(_TOP + _BOTTOM) / 2}) rotate(-90)"),
    )
    box = f"0 0 {_WIDTH} {_HEIGHT}"
    chart = _shape("svg", shapes, units, viewBox=box, role="img", aria_label=caption)
    return tag("figure", chart, tag("figcaption", caption))
