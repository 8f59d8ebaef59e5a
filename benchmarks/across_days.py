"""Which figure from training foretells a further day: the same-day one, or that across days?

Each person's model is trained on two days. The next is opened on its first 20 trials, and scored.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from benchmarks.physionet import DATA
from volition.models.data.classes import Classes, parse_classes
from volition.models.data.days import with_days
from volition.models.data.recording import Recording
from volition.models.decoders.recipe import TrainedDecoder
from volition.models.evaluation.scores import score
from volition.models.formats.read import read_recording
from volition.models.training.across_days import day_outcomes, validate_across_days
from volition.models.training.plan import Options
from volition.models.training.train import train_once
from volition.runtime.core.detector import Detector

FIGURES = ("balanced_accuracy", "hit_rate", "false_trigger_rate")


def people() -> Iterator[tuple[list[Path], Classes]]:
    for person, days in (("P1", ("08", "09", "12")), ("P2", ("00", "04", "06"))):
        paths = [DATA / "daisy" / person / f"day{day}-1.fif" for day in days]
        yield paths, parse_classes("rest=idle,move=left+right")
    for folder in sorted((DATA / "graz-2b").glob("B*")):
        yield [folder / f"day{day}.edf" for day in (1, 2, 3)], parse_classes("left,right")


def measure(paths: list[Path], classes: Classes) -> np.ndarray:
    """(FIGURES, 3): same-day, across days, and on the further day."""

    def train_on(others: Sequence[Recording]) -> tuple[Detector, TrainedDecoder]:
        own = train_once(others, classes, Options())
        return own.detector, own.model

    *known, further = with_days([read_recording(path) for path in paths])
    trained = train_once(known, classes, Options())
    across = validate_across_days(known, classes, train_on, 0.1)
    results, warnings = day_outcomes(trained.detector, trained.model, [further], classes)
    for warning in (*across.warnings, *warnings):
        print(f"  {warning}")
    found = (trained.validation, across.validation, score(results))
    return np.array([[getattr(each, name, None) for each in found] for name in FIGURES], float)


def main() -> None:
    print(f"For each of {', '.join(FIGURES)}: same-day, across days, and the further day")
    for paths, classes in people():
        print(paths[0].parent.name, *np.round(100 * measure(paths, classes), 1), flush=True)


if __name__ == "__main__":
    main()
