"""The docs stay true: their commands parse, their guides run, and all that they name exists."""

import argparse
import hashlib
import json
import re
import shlex
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from volition.exporters.session.edf import edf_bytes
from volition.hw.simulation.patient import Patient
from volition.models.data.recording import simulate_recording
from volition.runtime.device.folder import Device
from volition.runtime.service.housekeeping import do_chores
from volition.tools.cli import COMMANDS, build_parser, main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
FOLDERS = ("benchmarks", "exporters", "hw", "models", "runtime", "systemd", "tests", "tools")


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def commands(page):
    """The words after `volition`, for each command in the page's blocks of code."""
    joined = text_of(page).replace("\\\n", " ")
    found = re.findall(r"(?m)^ *(?:sudo )?volition (.*)", joined)
    return [shlex.split(line, comments=True) for line in found]


def options(parser):
    for action in parser._actions:
        yield from action.option_strings
        if isinstance(action, argparse._SubParsersAction):
            yield from (option for each in action.choices.values() for option in options(each))


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(*words):
        status = main([*map(str, words), "--json"])
        printed = capsys.readouterr()
        assert status == 0, (words, printed)
        return json.loads(printed.out)

    return run


@each_page
def test_every_command_parses(page):
    for words in commands(page):
        on_a_device = page.parent.name == "guide" and words[0] in ("setup", "titrate")
        supplied = ["--root", "DIR"] * on_a_device  # by the installed wrapper
        build_parser(words).parse_args([*words, *supplied])


def test_every_command_and_option_that_is_named_exists():
    known = {option for name in COMMANDS for option in options(build_parser([name]))}
    scripts = [*ROOT.glob("benchmarks/*.py"), *ROOT.glob("systemd/*")]
    known |= {word for path in scripts for word in re.findall(r"--[a-z-]+", text_of(path))}
    for page in PAGES:
        text = text_of(page)
        assert set(re.findall(r"`(--[a-z][a-z-]+)", text)) <= known, page
        assert set(re.findall(r"`(?:sudo )?volition ([a-z][a-z-]+)", text)) <= set(COMMANDS), page
        for module in re.findall(r"-m benchmarks\.(\w+)", text):
            assert (ROOT / "benchmarks" / f"{module}.py").is_file()
    assert all(f"`{name}" in text_of("docs/reference/commands.md") for name in COMMANDS)


@each_page
def test_every_link_leads_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text_of(page)):
        target = page.parent / name if name else page
        assert target.is_file(), name
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", text_of(target))
            slugs = [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
            assert anchor in slugs, name
    assert page.name == "README.md" or f"({page.relative_to(ROOT)})" in text_of("README.md")


@each_page
def test_every_source_path_that_is_named_exists(page):
    named = re.findall(rf"(?<![\w/.-])(?:{'|'.join(FOLDERS)})/[\w/.-]*[\w/]", text_of(page))
    assert [path for path in named if not (ROOT / path).exists()] == []


def test_every_page_that_the_source_names_exists():
    sources = [*ROOT.glob("*.py"), *ROOT.glob("systemd/*")]
    sources += [path for folder in FOLDERS for path in (ROOT / folder).rglob("*.py")]
    sources += (ROOT / "runtime").rglob("*.js")
    named = {
        (page, path) for path in sources for page in re.findall(r"docs/[\w/-]+\.md", text_of(path))
    }
    assert named
    assert [(page, path) for page, path in named if not (ROOT / page).is_file()] == []


def test_the_guides_can_be_read_in_half_an_hour():
    guides = [text_of(page) for page in (ROOT / "docs" / "guide").glob("*.md")]
    words = [word for text in guides for word in text.split() if re.search(r"\w", word)]
    assert 0 < len(words) <= 30 * 200


def test_the_readme(run, data, tmp_path):
    for path in (data / "eegmmidb" / "S042").glob("*.edf"):
        shutil.copy(path, tmp_path)
    figures = {w[0]: run(*w, *["--fast"] * (w[0] == "run")) for w in commands("README.md")}
    assert figures["train"]["fit_for_therapy"]
    assert figures["replay"]["identical"]
    assert figures["report"]["dose"]["trains"] == figures["run"]["stimulations"] > 0


def test_the_therapists_guide_with_a_device_set_up_by_its_own(run, sim_edf, tmp_path, monkeypatch):
    monkeypatch.setenv("VOLITION_PASSPHRASE", "eight letters")
    shutil.copy(sim_edf, tmp_path)
    (tmp_path / "stick").mkdir()
    Path("rx.toml").write_text(
        re.search(r"(?s)```toml(.*?)```", text_of("docs/guide/therapist.md"))[1]
    )
    keygen, _titrate, pretrain, *rest_of_guide = commands("docs/guide/therapist.md")
    train, prescribe, push, *week, rollback, suspend, push_stop = rest_of_guide
    for seed in (1, 2):  # stand-ins for the download
        made = simulate_recording(Patient(seed=seed, attempts=("T1", "T2")), 70, rate_hz=160)
        events = tuple(
            replace(each, label=each.label.replace("rest", "T0")) for each in made.events
        )
        (folder := tmp_path / "physionet" / f"S00{seed}").mkdir(parents=True)
        (folder / f"S00{seed}R03.edf").write_bytes(edf_bytes(replace(made, events=events)))
    run(*pretrain, "--offline", "--decoder", "lda")
    (setup,) = commands("docs/guide/device.md")
    setup = [{"SOURCE": "sim", "STIMULATOR": "sim"}.get(word, word) for word in setup]
    device = Device(tmp_path / "device")

    def follow(*steps):
        """The device sees the stick after each step."""
        return [(run(*words), do_chores(device))[0] for words in steps]

    run(*keygen)
    run(*setup, "--root", device.root, "--exchange", tmp_path / "stick")
    follow(train, prescribe, push)
    first = hashlib.sha256(Path("signed.vol").read_bytes()).hexdigest()
    session = ("--source", "sim", "--fast", "--duration", 8, "-o", device.sessions / "a.session")
    follow(("run", "signed.vol", *session))
    status, _, report = follow(*week)
    assert (status["active_sha256"], report["patient"]) == (first, "p-017")

    follow(prescribe, push)  # a week later
    assert device.state().active != first
    follow(rollback)
    assert device.state().active == first
    follow(suspend, push_stop)
    assert "sore skin" in run("status", "stick")["suspended"]
