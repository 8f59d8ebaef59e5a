"""How often each check on a model warns for real people, and how long the checks take.

python -m benchmarks.confounds [--plant eyes|muscle|cue] [--gain G] [--wide]
"""

import argparse
import statistics
import sys
import time
from collections import Counter
from pathlib import Path
from unittest import mock

from volition.models.evaluation.confounds import analyse_confounds
from volition.models.training import train as training
from volition.models.training.plan import Options

from .physionet import MOVE, people, runs

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from planted_confounds import CONFOUNDS, WIDE, planted


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plant", choices=CONFOUNDS, help="add this to every attempt")
    parser.add_argument("--gain", type=float, default=1.0, help="times its size in the tests")
    parser.add_argument("--wide", action="store_true", help="use the bands of --plant eyes")
    arguments = parser.parse_args()
    checks_s, trainings_s, results = [], [], []

    def timed(*given):
        started_s = time.process_time()
        grounds = analyse_confounds(*given)
        checks_s.append(time.process_time() - started_s)
        return grounds

    for person in people():
        own, options = runs(person, 3, 7), WIDE if arguments.wide else Options()
        if arguments.plant:
            own = [planted(each, arguments.plant, ("T1", "T2"), arguments.gain) for each in own]
            options = CONFOUNDS[arguments.plant][2]
        started_s = time.process_time()
        with mock.patch.object(training, "find_grounds", timed):
            trained = training.train(own, MOVE, options)
        trainings_s.append(time.process_time() - started_s)
        found = trained.validation
        results.append((found, trained.grounds.checks))
        verdict = "fit" if found.fit_for_therapy else "unfit"
        print(person, verdict, f"{found.balanced_accuracy:.0%}", *trained.grounds.warnings)

    counts = Counter((check.name, check.suspect) for _, checks in results for check in checks)
    print("\n| Check | Warns | No sign | Not checked |\n|---|---|---|---|")
    for name in CONFOUNDS:
        print(f"| {name} |", *(f"{counts[name, each]} |" for each in (True, False, None)))
    print(
        f"\n{sum(found.fit_for_therapy for found, _ in results)} of {len(results)} fit; mean trial "
        f"accuracy {statistics.fmean(found.balanced_accuracy for found, _ in results):.0%}. "
        f"The checks take {statistics.median(checks_s):.2f} s of "
        f"{statistics.median(trainings_s):.1f} s of training (CPU time, medians)."
    )


if __name__ == "__main__":
    main()
