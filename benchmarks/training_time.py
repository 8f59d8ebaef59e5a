"""How long the patient waits: the whole `volition train` command, on two 2-minute runs.

python -m benchmarks.training_time
"""

import subprocess
import sys
import tempfile
import time

from volition.hw.simulation.patient import MONTAGE_16

from .physionet import DATA, MOVE, people, run_path

COMMON = ("--classes", MOVE.spec, "--channels", ",".join(MONTAGE_16))


def seconds(folder: str, *arguments: object) -> float:
    started_s = time.monotonic()
    command = [sys.executable, "-m", "volition", *map(str, arguments), *COMMON]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return time.monotonic() - started_s


def main() -> None:
    *others, person = people()
    root = DATA.resolve() / "eegmmidb"
    own = [run_path(person, run).resolve() for run in (3, 7)]
    few = [f"--match={name}R03.edf" for name in others[:2]]  # a prior's size is no cost later
    print("| `train` | Seconds | Times `lda` |\n|---|---|---|")
    found: list[float] = []
    with tempfile.TemporaryDirectory() as folder:
        for options in ("--decoder lda", "--from gru", "--decoder lstm", "--decoder mcl-swt"):
            flag, decoder = options.split()
            if flag == "--from":
                seconds(folder, "pretrain", root, *few, "--decoder", decoder, "-o", decoder)
            found.append(seconds(folder, "train", *own, flag, decoder, "-o", "m.vol"))
            print(f"| `{options}` | {found[-1]:.0f} | {found[-1] / found[0]:.1f} |", flush=True)


if __name__ == "__main__":
    main()
