"""One live line on the terminal, drawn from its own thread so that it can never delay a tick."""

import contextlib
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence

from ....hw.ticks import TICKS_PER_S
from ....runtime.core.decision import Decision
from ....runtime.core.protocols import Activity
from ....runtime.core.trials import Cue, Phase
from ....runtime.core.trigger import REST
from ....runtime.log.format import Entry
from ....runtime.log.tally import Tally
from ...wording import clock
from ..console import printable

_REDRAW_S = 0.1
_BAR = 12
_ACTIVITIES = {
    Activity.STILL: "SIT STILL",
    Activity.GOOD_HAND: "MOVE GOOD HAND",
    Activity.TALK: "TALK OR HUM",
    Activity.LOOK: "LOOK AROUND",
}


@contextlib.contextmanager
def status_line(classes: Sequence[str], tally: Tally) -> Iterator[Callable[[Entry], None] | None]:
    """Gives the function that the loop should show its entries to; None if nobody is watching."""
    if not sys.stderr.isatty():
        yield None
        return
    newest: Decision | None = None
    done = threading.Event()

    def watch(entry: Entry) -> None:
        nonlocal newest
        if entry.decisions:
            newest = entry.decisions[-1]

    def draw() -> None:
        width = 0
        with contextlib.suppress(OSError):  # the terminal has gone
            while not done.wait(_REDRAW_S):
                width = (os.get_terminal_size(sys.stderr.fileno()).columns or 80) - 1
                if newest:
                    line = printable(describe(newest, classes, tally))
                    print(f"\r{line:{width}.{width}}", end="", file=sys.stderr, flush=True)
            print(f"\r{'':{width}}\r", end="", file=sys.stderr, flush=True)

    thread = threading.Thread(target=draw, name="status line", daemon=True)
    thread.start()
    try:
        yield watch
    finally:
        done.set()
        thread.join(1.0)


def describe(decision: Decision, classes: Sequence[str], tally: Tally) -> str:
    detail = ", ".join(f"{where} {problem}" for where, problem in decision.problems.items())
    if decision.pulses:
        detail = f"channel {decision.pulses.channel}, {decision.pulses.current_ma:.1f} mA"
    elif decision.evidence:
        level, name = max(
            (level, name)
            for level, name in zip(decision.evidence, classes, strict=True)
            if name != REST
        )
        detail = f"{name} [{'#' * round(level * _BAR):.<{_BAR}}] {level:4.0%}"
    doing = _instruction(decision.cue) or decision.state
    detail = detail or _opening(decision, tally)
    if (reading := tally.readings.last) and reading.index is not None and not detail:
        doing = "baseline" if reading.baseline is None else "feedback"
        detail = f"index {reading.index:.2f} [{'#' * round(reading.volume * _BAR):.<{_BAR}}]"
    return (
        f"{clock(decision.time_s)}  {doing:16}  {detail:25}  "
        f"trains {tally.stimulations}  late {tally.missed_deadlines}"
    )


def _opening(decision: Decision, tally: Tally) -> str:
    cue = decision.cue
    if cue and cue.phase is Phase.TUNING:
        left_s = max(0, (cue.until_tick or 0) - decision.tick) / TICKS_PER_S
        return f"tuning in, {left_s:.0f} s left"
    if cue and cue.tuning_left:
        return f"practice, {cue.tuning_left} left"
    return "model failed: calibrating" if tally.opening.model_failed else ""


def _instruction(cue: Cue | None) -> str | None:
    """With no screen, this line gives the cues."""
    if cue is None or cue.phase is Phase.FREE:
        return None
    if cue.phase is Phase.TUNING:
        return "SIT STILL"
    if cue.activity:
        return _ACTIVITIES[cue.activity]
    if cue.phase is Phase.ACT:
        return "KEEP STILL" if cue.label == REST else f"{cue.label} NOW".upper()
    return f"next: {cue.label}" if cue.phase is Phase.PREPARE else cue.phase
