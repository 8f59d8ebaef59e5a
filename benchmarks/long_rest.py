"""What `lda` does in real rest, and when the other fist moves, with and without learning from them.

python -m benchmarks.long_rest
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from volition.exporters.model.bundle import build_bundle
from volition.hw.ticks import TICKS_PER_S
from volition.models.data.classes import parse_classes
from volition.models.data.recording import Recording
from volition.models.evaluation.decode import bundle_outcomes, detect
from volition.models.evaluation.scores import score
from volition.models.evaluation.tune_in import tune_in
from volition.models.training.plan import Options
from volition.models.training.train import train
from volition.runtime.bundle.engine import load_decoder

from .physionet import MOVE, people, run_path, runs

HALF_S = 30.5  # of run 1


def in_rest(person: str, *, learns: bool) -> list[float]:
    """Hits on run 11, and then triggers and minutes decoded with eyes open and with eyes closed."""
    *calibration, test, eyes_open, eyes_closed = runs(person, 3, 7, 11, 1, 2)
    eyes_open = replace(eyes_open, events=())
    first, second = eyes_open.excerpt(0, HALF_S), eyes_open.excerpt(HALF_S, eyes_open.duration_s)
    bundle = build_bundle(train(calibration, MOVE, Options(), rest=[first] if learns else []), [])
    decoder = load_decoder(bundle, person)
    tuned = tune_in(bundle.detector, decoder, first, MOVE)
    found = [score(bundle_outcomes(bundle, test, MOVE, decoder, tuned=tuned)).hit_rate or 0.0]
    for rest in (second, eyes_closed):
        decisions = list(detect(bundle.detector, decoder, rest, tuned=tuned))
        found.append(sum(each.trigger is not None for each in decisions))
        found.append(sum(each.probabilities is not None for each in decisions) / TICKS_PER_S / 60)
    return found


def fired(calibration: Sequence[Recording], test: Recording, spec: str) -> Iterator[float]:
    """The share of trials with a trigger: the left fist's, the right one's, and rest's."""
    bundle = build_bundle(train(calibration, parse_classes(spec), Options()), [])
    results = bundle_outcomes(bundle, test, parse_classes("rest=T0+T2,move=T1"))
    labels = {each.onset_s: each.label for each in test.events}
    for label in ("T1", "T2", "T0"):
        own = [each for each in results if labels[each.trial.event_s] == label]
        yield float(np.mean([bool(each.triggers_s) for each in own]))


def main() -> None:
    print("| Trained | Hits | False a minute, eyes open | Eyes closed |\n|---|---|---|---|")
    rested = [each for each in people() if run_path(each, 1).exists()]
    for name, learns in (("Without rest", False), ("With `--rest`", True)):
        hits, *totals = np.sum([in_rest(each, learns=learns) for each in rested], axis=0)
        rates = [f"{n / m:.1f} ({n:.0f} in {m:.1f} min)" for n, m in np.reshape(totals, (2, 2))]
        print(f"| {name} | {hits / len(rested):.0%} | {' | '.join(rates)} |", flush=True)

    print("\n| Classes | Left fist | Right fist | Rest |\n|---|---|---|---|")
    for spec in ("rest=T0,move=T1", "rest=T0+T2,move=T1"):
        rows = [list(fired(runs(each, 3, 7), runs(each, 11)[0], spec)) for each in people()]
        shares = " | ".join(f"{each:.0%}" for each in np.mean(rows, axis=0))
        print(f"| `{spec}` | {shares} |", flush=True)


if __name__ == "__main__":
    main()
