"""Does reading take time and memory in proportion to length, and is a refusal quick?

Each format holds the same noise on 8 channels at 250 Hz: 20 minutes, and ten times that.
With `commands`, whole commands are measured instead, on the simulated patient.
"""

import contextlib
import subprocess
import sys
import tempfile
from pathlib import Path

from volition.exporters.session.edf import edf_bytes
from volition.hw.simulation.patient import Patient
from volition.models.data.recording import simulate_recording
from volition.models.formats.contents import MAX_FILE_MIB

from .endurance import cost as command_cost

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import foreign_files as write

USUAL_S = 1200
# Libraries are loaded first, so that their cost hides nothing. The peak is the process's own.
_MEASURED = """
import sys, time, mne.io.fiff, pyxdf
from pathlib import Path
from volition.errors import InputError
from volition.models.reading import read_recording
def peak_mib(): return int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 1024
before_s, before_mib = time.process_time(), peak_mib()
try: samples = len(read_recording(Path(sys.argv[1])).samples_uv)
except InputError: samples = 0
print(time.process_time() - before_s, peak_mib() - before_mib, samples)
"""


def edf(recording, path):
    path.with_suffix(".edf").write_bytes(edf_bytes(recording))
    return path.with_suffix(".edf")


WRITERS = (
    edf, write.gdf, write.brainvision, write.eeglab, write.fif, write.xdf, write.gui_text,
    write.brainflow_csv, write.sd_card, write.plain_csv,
)  # fmt: skip


def cost(path, samples):
    """CPU seconds, and MiB added."""
    done = subprocess.run([sys.executable, "-c", _MEASURED, path], capture_output=True, check=True)
    cpu_s, added_mib, found = map(float, done.stdout.split())
    assert found == samples, (path, found)
    return cpu_s, added_mib


def commands():
    print("| Command | 5 min | 50 min | Time ratio |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        paths = [
            edf(simulate_recording(Patient(), seconds), Path(folder, str(seconds)))
            for seconds in (300, 3000)
        ]
        model = Path(folder, "m.vol")
        for words in (
            ("inspect",),
            ("train", "--classes", "rest,move", "-o", model),
            ("evaluate", model),
        ):
            costs = [command_cost(*words, path) for path in paths]
            cells = " | ".join(f"{cpu_s:.0f} s, {peak:.0f} MiB" for cpu_s, peak in costs)
            print(f"| `{words[0]}` | {cells} | {costs[1][0] / costs[0][0]:.1f} |", flush=True)


def formats():
    print("| Format | 20 min | 200 min | Time ratio | Memory ratio |\n|---|---|---|---|---|")
    recordings = [write.noise(USUAL_S), write.noise(10 * USUAL_S)]
    for writer in WRITERS:
        with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(sys.stderr):
            costs = [
                cost(writer(each, Path(folder, str(number))), len(each.samples_uv))
                for number, each in enumerate(recordings)
            ]
        cells = [f"{cpu_s:.2f} s, {mib:.0f} MiB" for cpu_s, mib in costs]
        cells += [f"{long / short:.1f}" for short, long in zip(*costs, strict=True)]
        print(f"| {writer.__name__} | {' | '.join(cells)} |", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "a.csv")
        for name, line, size_mib in (
            ("too large", b"1,2\n", MAX_FILE_MIB + 1),
            ("one endless line", b"1," * 2**20, 900),
            ("too many channels", b"1," * 600 + b"1\n", 900),
        ):
            with path.open("wb") as file:
                file.write(line * 300 if len(line) < 2**20 else line)
                file.truncate(size_mib * 2**20)
            print("Refused, {}: {:.3f} s, {:.0f} MiB".format(name, *cost(path, 0)))


if __name__ == "__main__":
    commands() if sys.argv[1:] == ["commands"] else formats()
