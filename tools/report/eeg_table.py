"""Hundreds of biomarker values as two short tables, and what was left out."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from statistics import fmean
from typing import TypeVar

from ...models.biomarkers.findings import MeasuredValue, Omission
from ..html import Content, Html, join, note, table, tag

T = TypeVar("T")

_MAIN = {
    "erd_hemisphere": "Power change over the hand areas",
    "laterality": "Laterality (+1: only opposite the limb)",
    "mrcp_peak": "Movement potential: trough",
    "mrcp_peak_sem": "Its standard error",
    "mrcp_peak_time": "Its time from the cue",
    "theta_alpha_ratio": "Theta/alpha ratio",
    "frontal_alpha_asymmetry": "Frontal alpha asymmetry",
    "relative_power": "Share of resting power",
}
_OTHERS = {
    "erd": "Power change",
    "mrcp": "Movement potential",
    "hurst": "Hurst exponent",
    "mean_wpli": "Mean wPLI",
    "resting_plv": "Resting PLV",
    "resting_pli": "Resting PLI",
    "resting_pli_max": "Resting PLI, highest",
    "resting_wpli": "Resting wPLI",
    "nbs_stronger_size": "Network that strengthens",
    "nbs_stronger_p": "Network that strengthens, p",
    "nbs_weaker_size": "Network that weakens",
    "nbs_weaker_p": "Network that weakens, p",
}
_SHOWN_ELSEWHERE = ("clean_time", "erd")  # above the plots, and on the scalp maps
_UNITS = {"uV": "µV", "uV^2": "µV²"}
_MOST_VALUES = 10  # in a cell


def measure_tables(measures: Sequence[MeasuredValue]) -> Html:
    groups = _grouped(measures, lambda each: each.measure)
    main = [name for name in _MAIN if name in groups]
    others = [name for name in groups if name not in (*_MAIN, *_SHOWN_ELSEWHERE)]
    parts = []
    for title, names in (("Biomarkers", main), ("Research measures", others)):
        if names:
            rows = (_row(groups[name]) for name in names)
            parts += [tag("h3", title), table(("Measure", "Values"), rows)]
    words = (
        "n counts the trials or stretches behind a value. None has a normal range here: compare "
        "a patient with their own earlier sessions. The report's JSON holds every value."
    )
    return join([*parts, note(words)] if parts else None)


def left_out(omissions: Sequence[Omission]) -> Html:
    """One line for each reason, however many measures it stops."""
    names = {
        reason: ", ".join(dict.fromkeys(_title(each.measure) for each in group))
        for reason, group in _grouped(omissions, lambda each: each.reason).items()
    }
    rows = [
        (title, [tag("div", reason) for reason in reasons])
        for title, reasons in _grouped(names, lambda reason: names[reason]).items()
    ]
    return join([tag("h3", "Left out"), table(("Measure", "Why"), rows)] if rows else None)


def _row(group: Sequence[MeasuredValue]) -> tuple[Content, Content]:
    """A site or band that all the values share is said once, beside the name."""
    sites, bands = {each.site for each in group}, {each.band for each in group}
    shared = [each for values in (sites, bands) if len(values) == 1 for each in values]
    unit = _UNITS.get(group[0].unit, group[0].unit)
    name = ", ".join(filter(None, (_title(group[0].measure), *shared, unit)))
    conditions = _grouped(group, lambda each: each.condition)
    lines = []
    for condition, own in conditions.items():
        counts = sorted({each.count for each in own})
        span = f"{counts[0]}" if len(counts) == 1 else f"{counts[0]}-{counts[-1]}"
        head = f"{condition} (n = {span}): "
        lines.append([head, _between("; ", _values(own, shared))])
    if len(group) == len(conditions):
        return name, _between("; ", lines)
    return name, [tag("div", line) for line in lines]


def _values(group: Sequence[MeasuredValue], shared: Sequence[str]) -> Iterator[Content]:
    def said(value: float, *labels: str) -> Content:
        words = [f"{each} " for each in labels if each and each not in shared]
        digits = 0 if abs(value) >= 10 or value == round(value) else 1 if abs(value) > 1 else 2
        small = 0 < abs(value) < 0.01
        return [words, tag("b", f"{value:.1g}" if small else f"{value:.{digits}f}")]

    by_band = _grouped(group, lambda each: each.band)
    if len(by_band) > _MOST_VALUES:
        for site, own in _grouped(group, lambda each: each.site).items():
            yield said(fmean(each.value for each in own), site)
        yield f"each a mean over {len(by_band)} frequencies"
    elif len(group) > _MOST_VALUES and len(set(map(len, by_band.values()))) == 1:
        for band, own in by_band.items():
            yield said(fmean(each.value for each in own), band)
        yield f"each a mean over {len(group) // len(by_band)} sites"
    else:
        yield from (said(each.value, each.site, each.band) for each in group)


def _title(measure: str) -> str:
    return (_MAIN | _OTHERS).get(measure, measure.replace("_", " ").capitalize())


def _between(separator: str, items: Iterable[Content]) -> list[Content]:
    return [part for item in items for part in (separator, item)][1:]


def _grouped(items: Iterable[T], key: Callable[[T], str]) -> dict[str, list[T]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)
