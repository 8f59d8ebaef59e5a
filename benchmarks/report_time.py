"""How long a report takes, and how much memory: of one full session, and of sixty.

The sessions are the simulated patient's: 100 cued attempts on 16 channels, with a joint sensor.
"""

import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

from volition.runtime.log.format import PREAMBLE, SessionLog, frame
from volition.tools.bench.usage import memory_mib, read_text

MODEL = Path(__file__).parents[1] / "tools" / "reference" / "lda.vol"
VOLITION = [sys.executable, "-m", "volition"]


def redated(path, days_ago):
    header = SessionLog(path).header
    started = datetime.fromisoformat(header.started_at) - timedelta(days_ago)
    copy = path.parent / "sixty" / f"{days_ago}.session"
    with path.open("rb") as old, copy.open("wb") as new:
        old.seek(len(PREAMBLE + frame(header)))
        new.write(PREAMBLE + frame(replace(header, started_at=started.isoformat())))
        shutil.copyfileobj(old, new)


def family_mib(pid):
    tasks = Path(f"/proc/{pid}/task").glob("*/children")
    children = [int(each) for path in tasks for each in read_text(path).split()]
    return memory_mib(pid)["pss"] + sum(map(family_mib, children))


def cost(path):
    """Seconds, and the most memory that the command and its workers held together."""
    started_s, peak_mib = time.monotonic(), 0.0
    command = [*VOLITION, "report", path, "-o", path.with_suffix(".html")]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            peak_mib = max(peak_mib, family_mib(process.pid))
            time.sleep(0.2)
    assert process.returncode == 0
    return time.monotonic() - started_s, peak_mib


def main():
    with tempfile.TemporaryDirectory() as name:
        one, sixty = Path(name, "one.session"), Path(name, "sixty")
        options = ["--source", "sim", "--protocol", "wrist-erd", "--joint", "sim", "--fast", "-o"]
        subprocess.run([*VOLITION, "run", MODEL, *options, one], check=True, stdout=sys.stderr)
        sixty.mkdir()
        for days_ago in range(60):
            redated(one, days_ago)
        print("| Sessions | Seconds | Times one | Peak MiB |\n|---|---|---|---|")
        first_s = None
        for count, path in ((1, one), (60, sixty)):
            seconds, peak_mib = cost(path)
            first_s = first_s or seconds
            print(f"| {count} | {seconds:.0f} | {seconds / first_s:.1f} | {peak_mib:.0f} |")


if __name__ == "__main__":
    main()
