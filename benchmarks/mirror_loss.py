"""Left against right fist on unseen people: `mcl-swt` with and without its loss, and `shallow`.

Each third of the people is scored by a model pretrained on the others' runs 3 and 7, and
re-centred on their own runs 3 and 7 without labels.

python -m benchmarks.mirror_loss
"""

from argparse import ArgumentParser
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from volition.models.data.classes import parse_classes
from volition.models.data.dataset import Dataset, build_dataset
from volition.models.data.labelled_trials import judged_ticks
from volition.models.decoders import mcl_swt, shallow
from volition.models.decoders.network_training import Trainer
from volition.models.decoders.recipe import TrainedDecoder, TrainingJob
from volition.models.training.plan import Options, make_plan

from .physionet import people, runs

SIDES = parse_classes("left=T1,right=T2")
FOLDS = 3
ROWS = {
    "`mcl-swt`": (mcl_swt.TRAINER, Options("mcl-swt")),
    "`mcl-swt`, `mirror-loss=off`": (
        mcl_swt.TRAINER,
        Options("mcl-swt", settings={"mirror-loss": "off"}),
    ),
    "`shallow`": (shallow.TRAINER, Options("shallow")),
}


def trial_accuracy(model: TrainedDecoder, dataset: Dataset) -> float:
    """Accuracy from every fourth tick, since neighbouring windows are nearly the same."""
    right = []
    for trial in dataset.trials:
        ticks = np.arange(len(dataset.usable))[judged_ticks(trial)]
        windows = dataset.windows(ticks[dataset.usable[ticks]][::4])
        right.append(model.predict(windows).mean(axis=0).argmax() == trial.label)
    return float(np.mean(right))


def accuracies(
    trainer: Trainer, job: TrainingJob, cohort: list[tuple[Dataset, Dataset]]
) -> Iterator[float]:
    """`cohort` holds each person's calibration and test."""
    for fold in np.array_split(np.arange(len(cohort)), FOLDS):
        others = [own for person, (own, _) in enumerate(cohort) if person not in fold]
        prior = replace(job, prior=trainer.pretrain(others, job).weights())
        for own, test in (cohort[person] for person in fold):
            yield trial_accuracy(trainer.recentre(replace(own, trials=()), prior), test)


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--people", type=int, help="only the first few; at least 3")
    parser.add_argument("--runs", type=int, nargs="+", default=[3, 7])
    parser.add_argument("--test-runs", type=int, nargs="+", default=[11])
    parser.add_argument("--effort", type=float, default=0.7, help="share of pretraining's steps")
    given = parser.parse_args()
    recordings = [
        (runs(person, *given.runs), runs(person, *given.test_runs))
        for person in people()[: given.people]
    ]
    print("| Decoder | Trial accuracy | Against the first row |\n|---|---|---|")
    rows = []
    for name, (trainer, options) in ROWS.items():
        plan = make_plan(recordings[0][0], SIDES, options)
        cohort = [
            tuple(build_dataset(each, SIDES, plan.chain, plan.quality) for each in person)
            for person in recordings
        ]
        brief = replace(trainer, steps=max(1, round(given.effort * trainer.steps)))
        rows.append(100 * np.array(list(accuracies(brief, plan.job, cohort))))
        print(f"| {name} | {_mean(rows[-1])}% | {_mean(rows[-1] - rows[0])} |", flush=True)
    print(f"\nMean ± standard error over {len(recordings)} people; differences are in points.")


def _mean(values: np.ndarray) -> str:
    return f"{values.mean():.1f} ± {values.std(ddof=1) / np.sqrt(len(values)):.1f}"


if __name__ == "__main__":
    main()
