"""The figures as tables and sentences, for the terminal and the page alike."""

from collections.abc import Sequence

from ...runtime.log.tally import BUDGET_MS
from ..wording import amount, table
from .metrics import STAGES, TICKS_FOR_P999, Figures

Rows = list[list[str]]
_SPREAD = ("p50", "p99", "p999", "max")
_SPREAD_HEADS = ["p50", "p99", "p99.9", "worst"]


def as_text(figures: Figures) -> str:
    parts = [f"{title}\n{table(rows)}" for title, rows in tables(figures).items()]
    parts += [f"Conditions\n{table(conditions(figures))}", "\n".join(notes(figures))]
    return "\n\n".join([*parts, verdict(figures)])


def verdict(figures: Figures) -> str:
    if figures["failures"]:
        return f"FAIL: {'; '.join(each.rstrip('.') for each in figures['failures'])}."
    results = figures["results"]
    worst_ms = max(each["total_ms"]["max"] for each in results)
    return (
        f"PASS: all {sum(each['ticks'] for each in results):,} ticks met the {BUDGET_MS:g} ms "
        f"deadline. The worst took {worst_ms:.2f} ms."
    )


def tables(figures: Figures) -> dict[str, Rows]:
    results = figures["results"]

    def each_model(heads: Sequence[str], rows: Sequence[Sequence[str]]) -> Rows:
        named = ([each["name"], *row] for each, row in zip(results, rows, strict=True))
        return [["model", *heads], *named]

    found = {
        "Decoding ticks: samples in hand to command written (ms)": each_model(
            [*_SPREAD_HEADS, "ticks"], [_cells(_decoding(each)) for each in results]
        ),
        "All ticks: samples due to command written (ms)": each_model(
            [*_SPREAD_HEADS, "ticks", "missed"],
            [[*_cells(each["total_ms"]), str(each["missed_deadlines"])] for each in results],
        ),
        "Of that, waking up (ms)": each_model(
            [*_SPREAD_HEADS, "ticks"], [_cells(each["wake_up_ms"]) for each in results]
        ),
        "Stages (ms, p50 / p99)": [
            ["stage", *(each["name"] for each in results)],
            *(
                [words, *(_pair(each["stages_ms"][stage]) for each in results)]
                for stage, words in STAGES.items()
            ),
            ["afterwards: log, watchers", *(_pair(each["after_work_ms"]) for each in results)],
        ],
        "Runtime and guard together": each_model(
            ["input", "CPU", "memory", "resident", "ready", "trains"],
            [_footprint(each) for each in results],
        ),
    }
    if figures["conditions"]["wire"]:
        found["Emulated wire: last byte of EEG to first byte of stimulation (ms)"] = each_model(
            ["p50", "worst", "trains", "from"], [_wire(each["wire"]) for each in results]
        )
    return found


def conditions(figures: Figures) -> Rows:
    host, asked, results = figures["host"], figures["conditions"], figures["results"]
    granted = [
        f"{'' if all(each['granted'][key] for each in results) else 'no '}{words}"
        for key, words in (("priority", "real-time priority"), ("locked_memory", "locked memory"))
    ]
    around = [
        f"{asked['duration_s']:g} s each",
        f"engine {asked['engine']}",
        f"busy processes: {asked['load']}" if asked["load"] else "",
        "" if asked["core"] is None else f"on core {asked['core']}",
        "screen connected" if asked["screen"] else "",
    ]
    board = (host["board"], host["processor"], f"{host['cores']} cores", host["architecture"])
    throttling = host["throttling"]
    return [
        ["board", ", ".join(filter(None, board))],
        ["system", f"Linux {host['kernel']}, Python {host['python']}"],
        ["governor", host["governor"] or "unknown"],
        ["temperature", _known(host["temperature_c"], "°C")],
        ["throttling", "unknown" if throttling is None else ", ".join(throttling) or "none"],
        [
            "noise",
            f"load {host['load']:g}, cores busy {_known(host['busy_percent'], '%')}, "
            f"stolen by a hypervisor {_known(host['steal_percent'], '%')}",
        ],
        ["scheduling", ", ".join(granted)],
        ["log", f"{asked['log_dir']} ({host['log_file_system'] or 'unknown file system'})"],
        ["run", ", ".join(filter(None, around))],
    ]


def notes(figures: Figures) -> list[str]:
    results = figures["results"]
    found = ["The EEG is simulated, the triggers are scripted, and no real stimulator is driven."]
    if any(each["too_few_ticks_for_p999"] for each in results):
        found.append(
            f"* From under {TICKS_FOR_P999:,} ticks, too few for a p99.9. Use a longer --duration."
        )
    if figures["host"]["log_file_system"] in ("tmpfs", "ramfs"):
        found.append("The log was kept in memory, so no disk was tested. Use --log-dir.")
    if idle := [each["name"] for each in results if not each["stimulations"]]:
        found.append(f"No train was timed for {', '.join(idle)}.")
    return found


def _decoding(result: Figures) -> Figures:
    return {name: result[f"{name}_ms"] for name in _SPREAD} | {"count": result["decoded_ticks"]}


def _cells(spread: Figures) -> list[str]:
    p50, p99, p999, worst = (amount(spread[name], "", 3) for name in _SPREAD)
    mark = "*" if 0 < spread["count"] < TICKS_FOR_P999 else ""
    return [p50, p99, p999 + mark, worst, str(spread["count"])]


def _pair(spread: Figures) -> str:
    return " / ".join(amount(spread[name], "", 3) for name in ("p50", "p99"))


def _footprint(result: Figures) -> list[str]:
    return [
        f"{result['channels']} x {result['window_samples']} at {result['rate_hz']:g} Hz",
        amount(result["cpu_percent"], "%"),
        amount(result["memory_mib"], "MiB", 0),
        amount(result["resident_mib"], "MiB", 0),
        amount(result["ready_s"], "s", 2),
        str(result["stimulations"]),
    ]


def _wire(wire: Figures) -> list[str]:
    p50, _, _, worst, count = _cells(wire["latency_ms"])
    return [p50, worst, count, wire["board"]]


def _known(value: float | None, unit: str) -> str:
    return "unknown" if value is None else amount(value, unit)
