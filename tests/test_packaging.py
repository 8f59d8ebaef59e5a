"""What a user installs works outside the checkout. These tests need pip's package index."""

import json
import os
import shutil
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
NOT_SHIPPED = {"benchmarks", "docs", "systemd", "tests"}
PLAIN_INSTALL_MIB = 250

# On one worker, so that the wheel is built and installed once.
pytestmark = [pytest.mark.xdist_group("packaging"), pytest.mark.timeout(900)]


def run(*command, cwd, status=0):
    # The caller's Python and git settings could point back at the checkout.
    env = {k: v for k, v in os.environ.items() if k != "PYTHONPATH" and not k.startswith("GIT_")}
    done = subprocess.run(list(map(str, command)), cwd=cwd, env=env, capture_output=True, text=True)
    assert done.returncode == status, done.stdout + done.stderr
    return done


@pytest.fixture(scope="module")
def tracked():
    names = run("git", "ls-files", "-z", cwd=ROOT).stdout.split("\0")
    return [Path(name) for name in names if (ROOT / name).is_file()]


@pytest.fixture(scope="module")
def repository(tracked, tmp_path_factory):
    """A copy of the tracked files as they are now, so that no build litters the checkout."""
    copy = tmp_path_factory.mktemp("repository")
    for path in tracked:
        (copy / path).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / path, copy / path)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    run(*git, "init", cwd=copy)
    run(*git, "add", ".", cwd=copy)
    run(*git, "commit", "--no-gpg-sign", "-m", "Copy", cwd=copy)
    return copy


@pytest.fixture(scope="module")
def wheel(repository, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run(sys.executable, "-m", "build", "--outdir", folder, repository, cwd=folder)
    return next(folder.glob("*.whl"))


@pytest.fixture(scope="module")
def plain(wheel, tmp_path_factory):
    """A fresh environment with the wheel in it, as on a device. Gives its folder of commands."""
    folder = tmp_path_factory.mktemp("plain")
    venv.create(folder, with_pip=True, symlinks=os.name != "nt")
    commands = folder / ("Scripts" if os.name == "nt" else "bin")
    run(commands / "pip", "install", "-c", ROOT / "constraints.txt", wheel, cwd=folder)
    yield commands
    shutil.rmtree(folder)


def test_the_wheel_holds_every_module_and_data_file_and_nothing_else(wheel, tracked):
    def belongs(path):
        if len(path.parts) == 1:
            return path.suffix in (".py", ".typed")
        return path.parts[0] not in NOT_SHIPPED and not path.parts[0].startswith(".")

    with zipfile.ZipFile(wheel) as archive:
        held = {name for name in archive.namelist() if ".dist-info/" not in name}
    assert held == {f"volition/{path.as_posix()}" for path in tracked if belongs(path)}


def test_the_plain_install_is_lean(plain):
    listed = json.loads(run(plain / "pip", "list", "--format=json", cwd=plain).stdout)
    names = {package["name"].lower() for package in listed}
    assert "onnxruntime" in names
    assert not names & {"mne", "scikit-learn", "scipy", "torch"}
    size = sum(
        Path(folder, name).lstat().st_size
        for folder, _, files in os.walk(plain.parent)
        for name in files
    )
    assert size / 2**20 < PLAIN_INSTALL_MIB


def test_the_plain_install_runs_replays_and_decodes(plain, sim_bundle, sim_edf, tmp_path):
    volition = plain / "volition"
    options = ["--source", f"file:{sim_edf}", "--fast", "-o", "a.session", "--json"]
    ticks = json.loads(run(volition, "run", sim_bundle, *options, cwd=tmp_path).stdout)["ticks"]
    assert ticks > 0
    run(volition, "replay", "a.session", cwd=tmp_path)
    header, *rows = run(volition, "decode", sim_bundle, sim_edf, cwd=tmp_path).stdout.splitlines()
    assert header.startswith("time_s,")
    assert len(rows) >= ticks


def test_training_on_the_plain_install_names_the_extra(plain, sim_edf, tmp_path):
    command = [plain / "volition", "train", sim_edf, "--classes", "rest,move", "-o", "m.vol"]
    [line] = run(*command, cwd=tmp_path, status=2).stderr.splitlines()
    assert "[train]" in line
    assert not list(tmp_path.iterdir())


def test_a_git_url_installs_and_runs(plain, repository, sim_bundle, sim_edf, tmp_path):
    """It takes the wheel's place, so that the libraries need not be installed a second time."""
    volition = plain / "volition"
    run(plain / "pip", "uninstall", "--yes", "volition", cwd=tmp_path)
    assert not volition.exists()
    run(plain / "pip", "install", f"git+{repository.as_uri()}", cwd=tmp_path)
    options = ["--source", f"file:{sim_edf}", "--fast", "-o", "a.session", "--json"]
    assert json.loads(run(volition, "run", sim_bundle, *options, cwd=tmp_path).stdout)["ticks"] > 0
