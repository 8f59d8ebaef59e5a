import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from lsl_namespace import confined_pylsl, isolated, outlet

from volition.hw.simulation.patient import Patient, PatientTape
from volition.runtime.log.format import SessionLog


@isolated
def test_run_reads_eeg_and_a_joint_from_lsl_and_publishes_decisions(sim_bundle):
    pylsl = confined_pylsl()
    tape = PatientTape(Patient(skill=1, day=1))
    eeg_uv = tape.take(250 * 60)[0].astype(np.float32)
    cap = outlet("cap", [(name, "EEG", "microvolts") for name in tape.channels])
    foot = outlet("foot", [("", "", "g")] * 3, 50)
    options = "--source lsl:cap --joint lsl:foot --lsl-out ward --duration 4 --json -o x.session"
    command = [sys.executable, "-m", "volition", "run", sim_bundle, *options.split()]
    resolver, listener, rows = pylsl.ContinuousResolver("name", "ward-decisions"), None, []
    with subprocess.Popen(command, stdout=subprocess.PIPE) as run:
        start_s = pylsl.local_clock()
        for first in range(0, len(eeg_uv), 5):
            due_s = start_s + (first + 5) / 250
            time.sleep(max(0, due_s - pylsl.local_clock()))
            cap.push_chunk(eeg_uv[first : first + 5], due_s)
            angle = np.radians(20) * (len(rows) > 20)  # once the starting pose has been taken
            foot.push_sample([0, np.sin(angle), np.cos(angle)])
            if listener:
                rows += listener.pull_chunk()[0]
            elif found := resolver.results():
                listener = pylsl.StreamInlet(found[0])
            if run.poll() is not None:
                break
        assert run.wait(10) == 0
        result = json.load(run.stdout)
    assert (result["ticks"], result["stop_reason"]) == (80, "duration")

    entries = list(SessionLog(Path("x.session")).entries())
    logged_uv = np.concatenate([entry.samples_uv for entry in entries])
    first = int(np.flatnonzero((eeg_uv == logged_uv[0]).all(axis=1))[0])
    np.testing.assert_array_equal(logged_uv, eeg_uv[first : first + 1000])
    angles_deg = [entry.joint.angle_deg for entry in entries if entry.joint]
    assert (round(angles_deg[0]), round(angles_deg[-1])) == (0, 20)
    decided = {
        np.float32(d.probabilities[1]) for e in entries for d in e.decisions if d.probabilities
    }
    heard = {np.float32(row[1]) for row in rows if np.isfinite(row[1])}
    assert heard
    assert heard <= decided
