import contextlib
import json
import subprocess
import sys
import time

import pytest

from volition.errors import FaultError
from volition.hw.stimulators import Wiring, connect


def test_a_driver_meets_a_typed_fault_and_all_is_logged(tmp_path):
    link, log = tmp_path / "stim", tmp_path / "log"
    link.symlink_to("/dev/pts/999999")  # as a killed emulator leaves it
    words = ["emulate", "rehastim2", "--json", "--link", link, "--log", log, "--duration", "30"]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(
        [sys.executable, "-m", "volition", *words], text=True, **pipes
    ) as process:
        assert json.loads(process.stdout.readline())["port"] == str(link.resolve())
        with contextlib.closing(connect(Wiring(f"rehastim2:{link}"))) as output:

            def train():
                for _ in range(1000):
                    output.poll(leased=True)
                    output.drive(5, 18, 150)
                    time.sleep(0.02)

            output.drive(5, 18, 150)
            while "pulse" not in log.read_text():
                time.sleep(0.01)
            print("elektrode\nelectrode-5", file=process.stdin, flush=True)
            with pytest.raises(FaultError, match="channel 5"):
                train()
        process.terminate()
        rest, shown = process.communicate()
    assert (process.returncode, rest, link.is_symlink()) == (0, "", False)
    assert "Did you mean electrode?" in shown
    assert "up to 18 mA" in shown
    assert {json.loads(line)["event"] for line in log.read_text().splitlines()} == {
        "pulse",
        "fault",
    }


def test_timed_faults_come_in_order_and_unplugging_ends_it(volition):
    faults = ["--fault", "unplug@0.2", "--fault", "left-on", "--fault", "reset@0.1"]
    done = volition("emulate", "relay", *faults, stdin=subprocess.DEVNULL)
    assert done.stdout.startswith("/dev/")
    assert done.stderr.index("relay 1 on") < done.stderr.index("relay 1 off")


def test_a_cyton_says_which_electrodes_it_has(volition):
    done = volition("emulate", "cyton", "--duration", 0, "--json", stdin=subprocess.DEVNULL)
    electrodes = json.loads(done.stdout)["electrodes"]
    assert "C3" in electrodes
    assert f"--electrodes {','.join(electrodes)}" in done.stderr


@pytest.mark.parametrize(
    "words",
    ["--fault=nope", "--fault=reset@soon", "--daisy", "--loss=1", "--link=notes", "--log=notes"],
)
def test_bad_usage_loses_nothing(volition, tmp_path, words):
    (tmp_path / "notes").write_text("mine")
    done = volition("emulate", "relay", "--duration=0", words, cwd=tmp_path, check=False)
    assert (done.returncode, done.stdout, (tmp_path / "notes").read_text()) == (2, "", "mine")


def test_a_fault_is_cleared_on_time_or_by_typing(volition):
    timed = ["--fault=left-on", "--clear=left-on@0.1", "--fault=unplug@0.2"]
    done = volition("emulate", "relay", *timed, stdin=subprocess.DEVNULL)
    assert done.stderr.index("relay 1 on") < done.stderr.index("relay 1 off")
    typed = "left-on\nclear left-on\nleft-on\ndeaf\nclear\nclear left-of\nunplug\n"
    shown = volition("emulate", "relay", input=typed).stderr
    assert (shown.count("relay 1 off"), shown.count("cleared: deaf")) == (2, 1)
    assert "Did you mean left-on?" in shown


@pytest.mark.parametrize(
    "words",
    [
        ["cyton", "--follow=."],
        ["cyton", "--follow=https://127.0.0.1:1/"],
        ["cyton", "--follow=http://127.0.0.1:1/", "--play=a.edf"],
        ["relay", "--follow=http://127.0.0.1:1/"],
        ["relay", "--clear=deaf"],
        ["relay", "--clear=nope@1"],
    ],
)
def test_what_cannot_be_followed_or_cleared_is_refused(volition, words):
    done = volition("emulate", *words, "--duration=0", check=False)
    assert (done.returncode, done.stdout) == (2, "")
