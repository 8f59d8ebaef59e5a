"""The installer, below a scratch prefix, with a script in place of systemctl and its kin.

Two tests build the real software, and need pip's package index. The others are about the switch
between versions, and use a stand-in for Python that makes a release in no time.
"""

import getpass
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import pytest

from volition.runtime.device.folder import Device

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the installer is for Linux")

CHECKOUT = Path(__file__).parents[2]
RELEASE = "ce2829d"  # the commit that devices in use were installed from
CONFIG = "dtparam=audio=on\n[cm5]\ndtoverlay=dwc2"

# Each fails or pauses where a file in the prefix tells it to.
SYSTEM = """#!/bin/bash
cd "$(dirname "$0")"
echo "$*" >>commands
case "$*" in
"systemctl is-active --quiet volition") test -e running ;;
"systemctl stop volition")
    rm -f running
    if flock -n var/lib/volition/.session.lock true; then touch stopped-unlocked; fi ;;
"systemctl start volition") test ! -e opt/volition/current/fail-start && touch running ;;
esac
"""
PYTHON = """#!/bin/bash
case "$1 $2" in
"-m venv")
    mkdir "$3/bin" && cp "$0" "$3/bin/python" && cp "$0" "$3/bin/volition"
    find "$(dirname "$0")" -maxdepth 1 -name 'fail-*' -exec mv {} "$3" ';' ;;
"-m pip")
    echo "$*" >"${0%/bin/*}/pip-arguments"
    if [[ $PAUSE ]]; then echo building && read -r; fi
    test ! -e "${0%/bin/*}/fail-pip" ;;
"-c import onnx"*) test ! -e "${0%/bin/*}/fail-import" ;;
"status --root") test ! -e "${0%/bin/*}/fail-status" ;;
esac
"""
# Run by the released version: starts its guard, and prints how the guard ended.
RELEASED_GUARD = """
import os, signal, sys
from volition.runtime.guard.client import Guarded, Wiring
guarded = Guarded(Wiring("sim"), [], 1, sys.argv[1])
guarded.wait_until_ready()
guarded.process.send_signal(signal.SIGSTOP)
print("frozen", flush=True)
sys.stdin.read()
try:
    print(guarded.process.wait(30), flush=True)
finally:
    guarded.process.kill()
    os._exit(0)
"""


def run(*command, status=0, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == status, done.stdout + done.stderr
    return done


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@dataclass(frozen=True)
class Trial:
    prefix: Path

    @property
    def root(self):
        return self.prefix / "var/lib/volition"

    @property
    def current(self):
        return (self.prefix / "opt/volition/current").resolve()

    @property
    def releases(self):
        return set((self.prefix / "opt/volition/releases").iterdir())

    def environment(self, python=None):
        python = python or self.prefix / "python"
        return os.environ | {
            "PYTHON": str(python),
            "TRIAL_COMMAND": str(self.prefix / "system"),
            "PIP_COMPILE": "0",  # compiling every library would take most of the time
        }

    def command(self, checkout=CHECKOUT):
        return [checkout / "systemd/install.sh", "--prefix", self.prefix]

    def install(self, *args, status=0, python=None, checkout=CHECKOUT):
        return run(*self.command(checkout), *args, status=status, env=self.environment(python))

    def paused_in_the_build(self):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        process = subprocess.Popen(self.command(), env=self.environment() | {"PAUSE": "1"}, **pipes)
        assert process.stdout.readline() == "building\n"
        return process


@pytest.fixture
def trial():
    # Not tmp_path, which another user cannot enter.
    with tempfile.TemporaryDirectory() as name:
        prefix = Path(name).resolve()
        prefix.chmod(0o755)
        for script, text in {"system": SYSTEM, "python": PYTHON}.items():
            (prefix / script).write_text(text)
            (prefix / script).chmod(0o755)
        (prefix / "boot/firmware").mkdir(parents=True)
        (prefix / "boot/firmware/config.txt").write_text(CONFIG)
        yield Trial(prefix)


@pytest.fixture
def in_use(trial):
    trial.install("--extras", "tflite")
    (trial.root / "settings.toml").write_text("patient = 'p-017'")
    (trial.root / "a.session").write_text("a week of therapy")
    for name in (".state.lock", ".session.lock"):
        (trial.root / name).touch()
    (trial.prefix / "running").touch()
    return trial


def test_the_real_software_installs_and_its_files_are_the_service_users(trial, volition, tmp_path):
    # Only root can be somebody else, who needs a Python outside root's home.
    user, python = ("nobody", "/usr/bin/python3") if os.geteuid() == 0 else (None, sys.executable)
    if subprocess.run([python, "-c", "import ensurepip, tomllib"]).returncode:
        pytest.skip(f"{python} is older than 3.11, or lacks python3-venv")
    user = user or getpass.getuser()
    assert "Installed volition" in trial.install("--user", user, python=python).stdout

    tmp_path.chmod(0o700)  # like a home folder
    volition("keygen", "-o", tmp_path / "clinic.key", "--no-passphrase")
    wrapper = trial.prefix / "usr/local/bin/volition"
    options = ["--patient", "p-017", "--trust", "clinic.key.pub", "--max-current-ma", 20]
    run(wrapper, "setup", *options, cwd=tmp_path)
    assert json.loads(run(wrapper, "status", "--json").stdout)["active_sha256"] is None
    run(wrapper, "setup", "--max-current-ma", 999, status=2)
    assert (trial.root / "settings.toml").exists()
    for path in (trial.root, *trial.root.rglob("*")):
        assert (path.owner(), path.stat().st_mode & 0o077) == (user, 0), path

    unit = (trial.prefix / "etc/systemd/system/volition.service").read_text()
    for line in unit.splitlines():
        if line.startswith("Exec"):
            run(*line.partition("=")[2].split(), "--help")


def released_checkout(folder):
    """The released version's files, or None in a copy that has no git history."""
    archive = subprocess.run(["git", "-C", CHECKOUT, "archive", RELEASE], capture_output=True)
    if archive.returncode:
        return None
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder


@pytest.mark.timeout(1800)  # the installer builds at low priority, so a busy machine starves it
def test_a_device_upgrades_from_the_released_version(trial, tmp_path):
    """Without the history, the released device folder is still upgraded, from this version."""
    released, stored = released_checkout(tmp_path), CHECKOUT / "tests/released/1"
    trial.install(python=sys.executable, checkout=released or CHECKOUT)
    shutil.copytree(stored / "device", trial.root, dirs_exist_ok=True)
    (trial.prefix / "running").touch()
    # The caller's PYTHONPATH could stand in for what was installed.
    alone = {"cwd": trial.prefix, "env": os.environ | {"PYTHONPATH": ""}}
    wrapper, old = trial.prefix / "usr/local/bin/volition", trial.current
    before = json.loads(run(wrapper, "status", "--json", **alone).stdout)
    files = contents(trial.root)
    del files[trial.root / "state.json"]  # every command notes the time in it

    assert "Installed volition" in trial.install(python=sys.executable).stdout
    assert trial.releases == {old, trial.current}
    assert trial.current != old
    assert (trial.prefix / "running").exists()
    assert contents(trial.root).items() >= files.items()
    after = json.loads(run(wrapper, "status", "--json", **alone).stdout)
    assert after.keys() >= before.keys()
    assert after["active_sha256"] == before["active_sha256"] is not None
    replayed = run(wrapper, "replay", stored / "therapy.session", "--json", **alone)
    assert json.loads(replayed.stdout)["identical"]

    if released:  # safe-off must still find a guard that the old version left behind
        command = [old / "bin/python", "-c", RELEASED_GUARD, trial.root]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        with subprocess.Popen(command, **pipes, **alone) as runtime:
            assert runtime.stdout.readline() == "frozen\n"
            run(wrapper, "safe-off", **alone)
            assert runtime.communicate()[0] == f"{-signal.SIGKILL}\n"


def test_an_upgrade_keeps_data_keys_and_extras_and_one_old_version(in_use):
    (in_use.prefix / "etc/volition/authorized_keys").write_text("a key\n")
    (in_use.prefix / "etc/volition/requirements.txt").write_text("local-driver\n")
    kept = contents(in_use.root) | contents(in_use.prefix / "etc/volition")
    in_use.install()
    second = in_use.current
    in_use.install()
    assert in_use.current != second
    assert in_use.releases == {second, in_use.current}
    assert contents(in_use.root) | contents(in_use.prefix / "etc/volition") == kept
    asked = (in_use.current / "pip-arguments").read_text()
    assert all(word in asked for word in ("[tflite]", "constraints.txt", "requirements.txt"))
    assert (in_use.prefix / "running").exists()
    assert not (in_use.prefix / "stopped-unlocked").exists()

    config = (in_use.prefix / "boot/firmware/config.txt").read_text()
    assert config.startswith(CONFIG + "\n")
    assert config.endswith("\n[all]\ndtparam=strict_gpiod\n")
    assert config.count("strict_gpiod") == 1


@pytest.mark.parametrize("step", ["pip", "import", "status", "start"])
def test_a_failed_upgrade_leaves_the_old_version_running(in_use, step, tmp_path):
    for name in ("systemd", "hw"):
        shutil.copytree(CHECKOUT / name, tmp_path / name)
    for name in ("__init__.py", "py.typed", "pyproject.toml", "README.md"):
        shutil.copy(CHECKOUT / name, tmp_path)
    with (tmp_path / "systemd/volition.service").open("a") as unit:
        unit.write("# newer\n")
    old, files = in_use.current, contents(in_use.prefix / "etc") | contents(in_use.root)

    (in_use.prefix / f"fail-{step}").touch()
    assert "old version is still" in in_use.install(status=1, checkout=tmp_path).stderr
    assert in_use.releases == {old} == {in_use.current}
    assert contents(in_use.prefix / "etc") | contents(in_use.root) == files
    assert (in_use.prefix / "running").exists()

    in_use.install(checkout=tmp_path)  # so nothing else was in the way
    assert "# newer" in (in_use.prefix / "etc/systemd/system/volition.service").read_text()


def test_a_service_that_was_down_already_does_not_block_an_upgrade(in_use):
    old = in_use.current
    (in_use.prefix / "running").unlink()
    (in_use.prefix / "fail-start").touch()
    assert "still does not start" in in_use.install(status=1).stderr
    assert in_use.current != old


def test_no_upgrade_begins_in_a_session(in_use):
    before = contents(in_use.prefix)
    with Device(in_use.root).lock("session"):
        assert "a session is running" in in_use.install(status=1).stderr
    assert contents(in_use.prefix) == before


def test_a_session_that_begins_during_the_build_is_waited_for(in_use):
    old = in_use.current
    with in_use.paused_in_the_build() as installer:
        assert "another installation" in in_use.install(status=1).stderr
        with Device(in_use.root).lock("session") as had:
            assert had
            installer.stdin.write("\n")
            installer.stdin.flush()
            assert "Waiting" in installer.stdout.readline()
            assert in_use.current == old
            assert (in_use.prefix / "running").exists()
        assert installer.wait() == 0
    assert in_use.current != old


def test_an_interrupted_upgrade_changes_nothing(in_use):
    old = in_use.current
    with in_use.paused_in_the_build() as installer:
        installer.terminate()
        installer.communicate("\n")
    assert installer.returncode == 1
    assert in_use.releases == {old} == {in_use.current}
    assert (in_use.prefix / "running").exists()


@pytest.mark.parametrize("args", [["--extras", "tflit"], ["--extras"], ["--user", "no-such-user"]])
def test_bad_usage_gives_one_line_and_writes_nothing(trial, args):
    assert len(trial.install(*args, status=2).stderr.splitlines()) == 1
    assert not (trial.prefix / "opt").exists()


@pytest.mark.skipif(not shutil.which("ssh-keygen"), reason="openssh-client is not installed")
def test_ssh_keys_are_added_confined_and_removed(trial, tmp_path):
    trial.install()
    tool = trial.prefix / "usr/local/sbin/volition-ssh"
    keys = trial.prefix / "etc/volition/authorized_keys"
    for name in "ab":
        run(
            "ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-C", f"pc {name}", "-f", tmp_path / name
        )
    a, b = ((tmp_path / f"{name}.pub").read_text() for name in "ab")
    (tmp_path / "windows.pub").write_bytes(b.replace("\n", "\r\n").encode())
    for name in ("a.pub", "a.pub", "windows.pub"):
        run(tool, "add", tmp_path / name)
    gate = f"{trial.prefix}/usr/local/bin/volition gate --root {trial.root}"
    both = "".join(f'restrict,command="{gate}" {key}' for key in (a, b))
    assert keys.read_bytes().decode() == both
    assert keys.stat().st_mode & 0o777 == 0o644

    for text in (a + b, f"no-pty {a}", a[:40], "", (tmp_path / "a").read_text()):
        (tmp_path / "bad.pub").write_text(text)
        assert "not a single" in run(tool, "add", tmp_path / "bad.pub", status=2).stderr
    assert keys.read_text() == both

    run(tool, "remove", tmp_path / "a.pub")
    run(tool, "remove", tmp_path / "a.pub", status=2)
    [line] = run(tool, "list").stdout.splitlines()
    assert "pc b" in line
    run(tool, "remove", line.split()[1])
    assert keys.read_text() == run(tool, "list").stdout == ""


def test_the_kiosk_and_its_browser_come_only_when_asked_for(trial):
    commands = trial.prefix / "commands"
    trial.install()
    assert "kiosk" not in commands.read_text()
    assert "chromium" not in commands.read_text()
    trial.install("--kiosk", "--extras", "tflite")
    for words in ("cage", "chromium", "kiosk-sysusers.conf", "enable --quiet volition-kiosk"):
        assert words in commands.read_text()
    unit = (trial.prefix / "etc/systemd/system/volition-kiosk.service").read_text()
    assert f"address:{Device(trial.root).address_path}\n" in unit
    assert (trial.current / "extras").read_text() == "tflite\n"
