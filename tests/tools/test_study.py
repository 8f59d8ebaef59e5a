"""A blinded study, from the table of patients to unblinding."""

import json
import shutil
from dataclasses import asdict, replace

import numpy as np
import pytest

from volition.runtime.device.install import install
from volition.runtime.log.format import SessionLog
from volition.tools.cli import main
from volition.tools.operations.keys import make_key
from volition.tools.study.donor import script_from
from volition.tools.study.minimisation import GROUPS, Participant, allocate, balance
from volition.tools.study.patient_table import read_patients

HEADINGS = "patient,age,sex,stroke_type,score"
ROWS = ["007,61,F,ischemic,11.5", "p-2,70,male,=1+1,20", "p-3,48,m,Hémorragie,9"]


@pytest.fixture
def say(capsys, tmp_path, monkeypatch):
    """Runs a command in `tmp_path`, checks its status, and gives all that it printed."""
    monkeypatch.chdir(tmp_path)

    def run(*words, status=0):
        found = main(list(map(str, words)))
        out, err = capsys.readouterr()
        assert found == status, err
        return out if "--json" in words else out + err

    return run


def cohort(rng, count=30):
    sexes, kinds = ("female", "male"), ("ischaemic",) * 4 + ("haemorrhagic",)
    draws = ((rng.normal(62, 12), rng.choice(sexes), rng.choice(kinds)) for _ in range(count))
    return [Participant(f"p{n}", *each, rng.uniform(4, 40)) for n, each in enumerate(draws)]


def gaps(people):
    real, sham = (
        [
            each["patients"],
            each["mean_age"],
            each["mean_score"],
            each["sex"]["female"],
            each["stroke_type"]["ischaemic"],
        ]
        for each in map(asdict, balance(people).values())
    )
    return np.abs(np.subtract(real, sham))


def test_balance_beats_a_coin_on_every_measure():
    rng = np.random.default_rng(0)
    cohorts = [cohort(rng) for _ in range(100)]
    ours = np.mean([gaps(allocate(each, seed)) for seed, each in enumerate(cohorts)], axis=0)
    tossed = ([replace(each, group=rng.choice(GROUPS)) for each in people] for people in cohorts)
    coin = np.mean([gaps(each) for each in tossed], axis=0)
    assert (ours < 0.6 * coin).all()


def test_the_seed_fixes_the_list_and_no_group_is_certain():
    people = cohort(np.random.default_rng(1))
    assert allocate(people, 5) == allocate(people, 5)
    before = allocate(people[:-1], 5)
    assert {allocate([*before, people[-1]], seed)[-1].group for seed in range(40)} == set(GROUPS)


def test_later_patients_move_nobody_and_text_stays_text(say, tmp_path):
    table, kept = tmp_path / "patients.csv", tmp_path / "list.csv"
    table.write_text("\n".join([HEADINGS, *ROWS]), "utf-8")
    say("allocate", table, "-o", kept)
    first = kept.read_text("utf-8-sig")
    assert "'007," in first
    assert "'=1+1" in first
    for seed in range(5):
        text = "\r\n".join([HEADINGS.upper(), *ROWS[::-1], f"q{seed},55,f,ischaemic,30"])
        table.write_text(text.replace(",", ";").replace(".", ","), "utf-16")
        assert (
            json.loads(say("allocate", table, "--seed", seed, "-o", kept, "--json"))["added"] == 1
        )
    assert kept.read_text("utf-8-sig").startswith(first)
    assert len(read_patients(kept, [], grouped=True)) == 8
    assert "no column group" in say("allocate", table, "-o", table, status=2)


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("7,50,f,x,1", "twice"),
        ("a,50,f\0,x,1", "hidden"),
        ("a,old,f,x,1", "age is"),
        ("a,50,,x,1", "sex is missing"),
    ],
)
def test_a_bad_row_is_named_and_nothing_is_written(say, tmp_path, row, words):
    (tmp_path / "t.csv").write_text("\n".join([HEADINGS, ROWS[0], row]))
    said = say("allocate", "t.csv", "-o", "list.csv", status=2)
    assert "line 3" in said
    assert words in said
    assert not (tmp_path / "list.csv").exists()


@pytest.fixture(scope="module")
def donor(sim_bundle, tmp_path_factory):
    path = tmp_path_factory.mktemp("donor") / "donor.session"
    words = ("run", sim_bundle, "--source", "sim:skill=1", "--fast", "--duration", 60, "-o", path)
    assert main(list(map(str, words))) == 0
    return path


@pytest.fixture
def seal(say, device, donor, tmp_path):
    """Enrols `device`. Seals a group, and gives what was printed."""
    make_key(tmp_path / "study", passphrase=None)
    say("enrol", "--root", device.root, "--coordinator", "study.pub", "-o", "card")

    def run(group, output, card="card", key="study", status=0):
        rows = [f"{HEADINGS},group", *(f"{id},60,f,x,10,{group}" for id in ("p-017", "p-018"))]
        (tmp_path / "list.csv").write_text("\n".join(rows))
        words = ("list.csv", card, "--donor", donor, "--key", key, "-o", output)
        return say("seal", *words, status=status)

    return run


def therapy(signed, root, output):
    source = ("--source", "sim:skill=1,day=2,refit=0", "--fast", "--duration", 60)
    return ("run", signed, "--root", root, *source, "-o", output)


def shape(figures):
    if isinstance(figures, dict):
        return {key: shape(each) for key, each in figures.items() if key != "problems_s"}
    return type(figures)


def waits(path):
    """Decoded ticks from each trigger to the next."""
    decisions = [
        d for entry in SessionLog(path).entries() for d in entry.decisions if d.probabilities
    ]
    return np.diff([-1, *(n for n, each in enumerate(decisions) if each.trigger)]).tolist()


def test_only_the_coordinator_tells_the_groups_apart(say, seal, device, prescribe, donor, key):
    signed, seen, sizes, home = prescribe(), [], [], device.root.parent
    for group in GROUPS:
        root, session = shutil.copytree(device.root, home / group), home / f"{group}.session"
        sealing = seal(group, "x.sealed"), (home / "x.sealed").stat().st_size
        accepting = say("enrol", "--root", root, "--allocation", "x.sealed")
        commands = (therapy(signed, root, session), ("inspect", session), ("replay", session))
        commands += (("status", "--root", root),)
        shapes = [shape(json.loads(say(*words, "--json"))) for words in commands]
        lines = [say(*words).replace(str(session), "").split("\n") for words in commands[1:3]]
        # The line on bad signal comes and goes by chance, in either group.
        labels = [[line.split()[:1] for line in each if "Bad sig" not in line] for each in lines]
        seen.append(
            (sealing, accepting, shapes, labels, len(SessionLog(session).header.allocation))
        )
        sizes.append(session.stat().st_size)
        for file in (session, "x.sealed"):
            assert say("unblind", file, "--key", "study") == f"p-017: {group} therapy\n"
            assert "not the coordinator's" in say("unblind", file, "--key", key, status=2)
    assert seen[0] == seen[1]
    assert sizes[0] == pytest.approx(sizes[1], rel=0.02)
    assert len(waits(donor)) >= 3
    assert waits(home / "sham.session") == waits(donor) != waits(home / "real.session")


def test_a_cued_control_has_the_donors_results(say, device, prescribe, tmp_path):
    signed = prescribe(protocol="wrist-erd", trials_per_session=8)
    say("run", signed, "--source", "sim:skill=1", "--fast", "-o", "donor.session")
    make_key(tmp_path / "study", passphrase=None)
    (tmp_path / "list.csv").write_text(f"{HEADINGS},group\np-017,60,f,x,10,sham")
    say("enrol", "--root", device.root, "--coordinator", "study.pub", "-o", "card")
    say("seal", "list.csv", "card", "--donor", "donor.session", "--key", "study", "-o", "x")
    say("enrol", "--root", device.root, "--allocation", "x")
    say(
        "run", signed, "--root", device.root, "--source", "sim:skill=0", "--fast", "-o", "c.session"
    )
    say("replay", "c.session")
    given, got = (
        script_from([SessionLog(tmp_path / f"{each}.session")]) for each in ("donor", "c")
    )
    for theirs, ours in ((given.attempts, got.attempts), (given.rests, got.rests)):
        shared = min(len(theirs), len(ours))  # bad signal may cost either a trial
        assert shared >= 1
        assert theirs[:shared] == ours[:shared]


def test_a_device_takes_only_its_own_coordinators_newest(say, seal, device, key, tmp_path):
    def refused(file, status=1):
        return say("enrol", "--root", device.root, "--allocation", file, status=status)

    def other_device(name, patient, trust, coordinator):
        say("setup", "--root", name, "--patient", patient, "--trust", trust, "--max-current-ma", 5)
        say("enrol", "--root", name, "--coordinator", f"{coordinator}.pub", "-o", f"{name}.card")
        seal("real", f"{name}.sealed", f"{name}.card", coordinator)
        return refused(f"{name}.sealed")

    assert "not sealed by this study" in other_device("a", "p-017", "study.pub", key)
    assert "for p-018" in other_device("b", "p-018", f"{key}.pub", "study")
    assert "another device" in other_device("c", "p-017", f"{key}.pub", "study")
    assert "another key" in seal("real", "x", key=key, status=2)
    make_key(tmp_path / "second", passphrase=None)
    for other, words in ((key, "a therapist's"), ("second", "a coordinator already")):
        enrol = ("enrol", "--root", device.root, "--coordinator", f"{other}.pub", "-o", "x")
        assert words in say(*enrol, status=1)
    seal("real", "old")
    seal("sham", "new")
    data = (tmp_path / "new").read_bytes()
    assert not install(device, data).accepted  # which is all that ssh can do with a file
    (tmp_path / "cut").write_bytes(data[:-1])
    assert "damaged" in refused("cut", status=2)
    say("enrol", "--root", device.root, "--allocation", "new")
    assert "older" in refused("old")


def test_without_a_sound_allocation_there_is_no_therapy(say, seal, device, prescribe, tmp_path):
    words = therapy(prescribe(), device.root, "x.session")
    assert "has no allocation" in say(*words, status=1)
    seal("real", "x.sealed")
    say("enrol", "--root", device.root, "--allocation", "x.sealed")
    other = therapy(prescribe(protocol="wrist-erd"), device.root, "x.session")
    assert "does not cover wrist-erd" in say(*other, status=1)
    path = device.root / "study" / "enrolment"
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)
    assert "lost or damaged" in say(*words, status=1)
    path.unlink()
    assert "lost or damaged" in say(*words, status=1)
    assert not (tmp_path / "x.session").exists()
