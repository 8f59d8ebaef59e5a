"""The one list of refusals, who may start what, and how the day's dose is counted."""

import json
import random
from dataclasses import FrozenInstanceError, asdict, replace
from pathlib import Path

import pytest

from volition.errors import Fault, FaultError, FaultKind
from volition.runtime.core.decision import StopReason
from volition.runtime.core.dose import Dose, Train
from volition.runtime.core.neurofeedback import Connectivity
from volition.runtime.core.protocols import Mode
from volition.runtime.core.tuning import TuneIn
from volition.runtime.device.admission import Admission, Origin, admit, read_offer
from volition.runtime.device.folder import Complaint
from volition.runtime.device.history import Counts, History, note_model_failure, note_session
from volition.runtime.device.order_checks import RefusedError
from volition.runtime.device.permit import keep_strength, permit
from volition.runtime.device.reports import report
from volition.runtime.device.setup import set_up
from volition.runtime.device.status import status
from volition.runtime.orders import signing
from volition.runtime.orders.prescription import Prescription
from volition.tools.describe.orders import status_text
from volition.tools.operations.keys import read_private_key

pytestmark = pytest.mark.usefixtures("no_probe", "clock")
DAY_S = 86400
MODEL = Path(__file__).parents[2] / "released" / "1" / "model.vol"
TRAIN = Train(1, 18.0, 150, 40.0, 2.0, 0.3, 3.0)


@pytest.fixture
def prescribed(device, key, put, clock):
    def install(protocol="self-paced", trains=10, sessions=1, stop=False, by_class=None, **more):
        clock.wait(0.01)
        only = more.get("calibration_only")
        dose = Dose(trains, {} if only or "connectivity" in more else by_class or {"move": TRAIN})
        prescription = Prescription(protocol, dose, sessions, **more)
        content = (None,) if stop else (prescription, b"" if only else MODEL.read_bytes())
        now_s = device.state().clock.wall_s
        order = signing.Order("p-017", now_s, now_s + 30 * DAY_S, *content)
        put(signing.sign(order, read_private_key(key)))
        return signing.verify(signing.sign(order, read_private_key(key)), "it")

    return install


def give(device, trains, misses=0, finished=False):
    with permit(device) as given:
        given.reserve(500)
        given.trains_given, given.misses, given.finished = trains, misses, finished
    return given.dose.trials_per_session


def blocked(device):
    """As the home screen has it, once the status and every way of starting agree."""
    offer = read_offer(device)
    assert status(device)["blocked"] == offer.blocked
    for origin in Origin if offer.blocked else ():
        with pytest.raises(RefusedError) as refusal:
            admit(offer, origin, None, has_screen=True)
        assert refusal.value.blocked is offer.blocked
    return offer.blocked


def test_every_front_reads_the_same_refusals(device, prescribed, clock):
    assert blocked(device) == "no_prescription"
    prescribed(stop=True)
    assert blocked(device) == "suspended"
    prescribed()
    assert (blocked(device), status(device)["can_stimulate"]) == (None, True)
    with permit(device):
        assert (blocked(device), status(device)["can_stimulate"]) == ("busy", True)
        with pytest.raises(RefusedError, match="running already"), permit(device):
            pass
    give(device, 4)
    clock.wait(2.5)
    assert (blocked(device), read_offer(device).refusal.wait_s) == ("resting", 0.5)
    assert (read_offer(device).remaining, status(device)["can_stimulate"]) == (6, True)
    clock.wait(0.5)
    give(device, 6)
    assert (blocked(device), status(device)["can_stimulate"]) == ("dose_done", False)
    clock.wait(DAY_S)
    assert (blocked(device), read_offer(device).remaining) == (None, None)
    for missing, back in (("source", "sim"), ("stimulator", "sim")):
        set_up(device, {missing: ""})
        assert (blocked(device), status(device)["can_stimulate"]) == ("not_set_up", False)
        set_up(device, {missing: back})
    (device.root / "study").mkdir()
    assert "allocation" in status(device)["why_not"]
    clock.wait(30 * DAY_S)
    assert blocked(device) == "expired"
    report(device, Complaint.SKIN)
    assert (blocked(device), read_offer(device).complaints) == ("suspended", ("skin",))
    device.state_path.write_text("")
    offer = read_offer(device)
    assert (offer.blocked, offer.strength, offer.now_s) == ("other", 1.0, 0.0)
    (device.root / ".state.lock").unlink()
    (device.root / ".state.lock").mkdir()
    assert read_offer(device).blocked == "other"


@pytest.mark.parametrize(
    ("protocol", "source", "origin", "has_screen", "waits"),
    [
        ("self-paced", "cyton:x", Origin.SCREEN, True, True),
        ("self-paced", "cyton:x", Origin.BUTTON, False, False),
        ("self-paced", "cyton:x", Origin.COMMAND, False, False),
        ("wrist-erd", "cyton:x", Origin.COMMAND, False, True),
        ("wrist-erd", "sim", Origin.COMMAND, False, False),
        ("wrist-erd", "sim", Origin.BUTTON, True, True),
        ("wrist-erd", "sim", Origin.BUTTON, False, RefusedError),
        ("rest", "sim", Origin.BUTTON, False, RefusedError),
    ],
)
def test_cues_need_a_screen(device, prescribed, protocol, source, origin, has_screen, waits):
    prescribed(protocol)
    set_up(device, {"source": source})
    offer = read_offer(device)
    with pytest.raises(FaultError) as low:
        admit(offer, origin, Fault(FaultKind.BATTERY, "low."), has_screen=True)
    assert low.value.fault.kind is FaultKind.BATTERY
    if waits is RefusedError:
        with pytest.raises(RefusedError, match="needs the screen"):
            admit(offer, origin, None, has_screen=has_screen)
    else:
        assert admit(offer, origin, None, has_screen=has_screen) == Admission(False, waits, 6)
    with pytest.raises(FrozenInstanceError):
        offer.refusal = None


def test_a_calibration_that_is_due_waits_for_the_screen(device, prescribed, clock):
    prescribed(calibrate_every_days=7)
    assert read_offer(device).calibration is None
    device.history_path.write_text(json.dumps(asdict(History(calibrated_s=1.0))))
    assert not admit(read_offer(device), Origin.BUTTON, None, has_screen=False).calibration
    with permit(device):
        assert blocked(device) == "busy"
    give(device, 10)
    assert admit(read_offer(device), Origin.SCREEN, None, has_screen=True).calibration
    note_session(device, Mode.CALIBRATION, Counts(sessions=1), StopReason.FAULT)
    assert blocked(device) is None
    note_session(device, Mode.CALIBRATION, Counts(sessions=1), StopReason.STOPPED)
    assert blocked(device) == "dose_done"
    clock.wait(DAY_S)
    assert read_offer(device).calibration.cued


def test_an_order_for_calibration_alone_needs_no_stimulator(device, prescribed):
    set_up(device, {"stimulator": ""})
    prescribed(calibration_only=True, sessions=2)
    for _ in range(2):
        offer = read_offer(device)
        assert admit(offer, Origin.COMMAND, None, has_screen=False) == Admission(True, False, 0)
        assert admit(offer, Origin.BUTTON, None, has_screen=True).waits
        assert not status(device)["can_stimulate"]
        note_session(device, Mode.CALIBRATION, Counts(sessions=1), StopReason.COMPLETED)
    assert blocked(device) == "dose_done"


def test_a_later_order_for_calibration_records_but_lifts_no_suspension(device, prescribed):
    prescribed(calibration_only=True)
    prescribed(stop=True)
    assert blocked(device) == "suspended"
    prescribed(calibration_only=True)
    assert (blocked(device), bool(status(device)["suspended"])) == (None, True)
    report(device, Complaint.PAIN)
    prescribed(calibration_only=True)
    assert blocked(device) == "suspended"


def test_test_trains_run_out_for_the_day(device, prescribed, clock):
    prescribed(sessions=2)
    for left in (9, 5, 1, 0):
        assert read_offer(device).tests_left == left
        note_session(device, Mode.THERAPY, Counts(trains=4, tests=4), StopReason.STOPPED)
    clock.wait(DAY_S)
    assert read_offer(device).tests_left == 9


def test_weaker_holds_for_the_day_whatever_is_prescribed(device, prescribed, clock):
    prescribed()
    for strength in (0.7, 0.9):
        keep_strength(device, strength)
    prescribed()
    clock.reboot()
    with permit(device) as given:
        assert given.strength == read_offer(device).strength == 0.7
    assert blocked(device) is None
    set_up(device, {"stimulator": "gpio:17"})
    assert "asked for less" in status(device)["why_not"]
    clock.wait(DAY_S)
    assert (read_offer(device).strength, blocked(device)) == (1.0, None)


def test_the_remainder_is_what_was_neither_given_nor_missed(device, prescribed, clock):
    prescribed(sessions=2)
    parts = [(0, 3), (2, 3), (0, 1), (0, 0), (1, 2), (1, 0), (3, 0, True)]
    offered = []
    for part in parts:
        offered.append(give(device, *part))
        clock.wait(3)
    assert offered == [10, 10, 5, 4, 4, 1, 10]
    assert [each.trains for each in device.state().spent] == [4, 3]
    assert blocked(device) == "dose_done"
    prescribed(trains=2, sessions=4)  # the day's trains count, whatever the sessions
    assert give(device, 1) == 1
    assert blocked(device) == "dose_done"


def test_what_is_reserved_counts_until_it_is_known(device, prescribed, clock):
    prescribed()
    with permit(device) as given:
        assert (device.state().spent, given.model_failed) == ((), False)
        for asked, counted in ((1, 1), (2, 2), (1, 2), (500, 10)):
            given.reserve(asked)
            assert device.state().spent[-1].trains == counted
        given.trains_given = None
    assert blocked(device) == "dose_done"
    clock.wait(DAY_S)
    with permit(device) as given:
        given.reserve(10)  # and then it could not be opened
    assert give(device, 0) == 10


def test_a_crash_does_not_shorten_the_rest(device, prescribed, clock):
    prescribed(sessions=2)
    with permit(device) as given:
        given.reserve(1)
        crashed = device.state()
    device.save(crashed)
    clock.wait(600)
    with pytest.raises(RefusedError, match="Start in 3 s"):
        give(device, 0)
    clock.wait(3)
    assert give(device, 0) == 9
    device.save(crashed)
    clock.reboot()  # the uptime shows that it has rested
    assert give(device, 0) == 9


def test_yesterdays_remainder_is_not_added_to_today(device, prescribed, clock):
    prescribed()
    give(device, 4)
    clock.wait(DAY_S)
    assert (read_offer(device).remaining, give(device, 10)) == (None, 10)
    assert [each.trains for each in device.state().spent] == [4, 10]


def test_the_longest_rest_is_kept_and_fitting_alone_starts_no_new_one(device, prescribed, clock):
    prescribed(by_class={"move": TRAIN, "other": replace(TRAIN, channel=2, min_rest_s=9.0)})
    give(device, 1)
    clock.wait(8)
    assert blocked(device) == "resting"
    clock.wait(1)
    give(device, 0)
    assert blocked(device) is None


def test_feedback_needs_and_spends_no_dose(device, prescribed):
    prescribed()
    give(device, 10)
    spent = device.state().spent
    prescribed("connectivity", connectivity=Connectivity())
    assert (blocked(device), read_offer(device).tests_left) == (None, 0)
    with permit(device) as given:
        given.reserve(10)
        given.misses = 1
        assert device.state().spent == spent
    assert device.state().spent == spent


def test_a_permit_checks_the_order_itself_and_keeps_an_expiry(device, prescribed, clock):
    prescribed()
    with permit(device):
        pending = prescribed(trains=20)
    assert json.loads(device.state_path.read_text())["active"] == pending.sha256
    for jump_s in (31 * DAY_S, -31 * DAY_S):
        clock.jump(jump_s)
        with pytest.raises(RefusedError, match="expired"), permit(device):
            pass


def test_a_crash_loses_no_earlier_session(device, prescribed, clock):
    prescribed(sessions=3)
    for trains in (10, 10):
        give(device, trains)
        clock.wait(3)
    with permit(device) as given:
        given.reserve(2)
        crashed = device.state()
    device.save(crashed)
    with pytest.raises(RefusedError, match="resting"):
        give(device, 0)
    assert [each.trains for each in device.state().spent] == [10, 10, 2]


def test_an_order_that_was_not_installed_is_checked_all_the_same(device, prescribed):
    suspension = prescribed(stop=True)
    device.save(replace(device.state(), suspended=None))
    with pytest.raises(RefusedError, match="suspension"), permit(device, suspension):
        pass


@pytest.mark.parametrize("seed", range(5))
def test_no_stops_crashes_or_new_orders_get_past_the_days_dose(device, prescribed, clock, seed):
    rng, total = random.Random(seed), 0
    prescribed(sessions=3)
    for _ in range(60):
        clock.wait(rng.choice([0, 2, 5]))
        rng.choice([clock.reboot, lambda: prescribed(sessions=3), *[lambda: None] * 8])()
        try:
            with permit(device) as given:
                given.reserve(rng.choice([1, 2, 500]))
                total += (trains := rng.randint(0, given.reserved))
                given.trains_given, on_the_disk = trains, device.state()
        except RefusedError:
            continue
        if rng.random() < 0.1:  # a crash
            device.save(on_the_disk)
    assert 0 < total <= sum(each.trains for each in device.state().spent) <= 30


def test_a_model_that_failed_gets_no_second_test_that_day(device, prescribed, clock):
    note_model_failure(device, prescribed(tune_in=TuneIn(30, 20)).sha256)
    with pytest.raises(RefusedError, match="no therapy until tomorrow"), permit(device):
        pass
    for reason in (StopReason.STOPPED, StopReason.COMPLETED):  # one cut short is offered again
        assert admit(read_offer(device), Origin.SCREEN, None, has_screen=True).calibration
        assert "ask the patient for one" in status_text(status(device))
        note_session(device, Mode.CALIBRATION, Counts(sessions=1, trains=1, tests=1), reason)
    assert blocked(device) == "model_failed"
    assert not status(device)["can_stimulate"]
    assert read_offer(device).history.days[-1].tests == 2

    clock.wait(DAY_S)
    assert blocked(device) is None
    assert not read_offer(device).calibration
    assert "A calibration was recorded instead" in status_text(status(device))
    assert give(device, 1) == 10


def test_a_new_prescription_is_tested_afresh(device, prescribed):
    note_model_failure(device, prescribed(tune_in=TuneIn(30, 20)).sha256)
    prescribed(tune_in=TuneIn(30, 20))
    assert not read_offer(device).calibration
    assert status(device)["model_failure"] is None
    assert give(device, 1) == 10


def test_practice_trials_need_the_screen_but_an_opening_rest_does_not(device, prescribed):
    prescribed(tune_in=TuneIn(30, 0))
    assert not admit(read_offer(device), Origin.BUTTON, None, has_screen=False).waits
    prescribed(tune_in=TuneIn(30, 1))
    assert admit(read_offer(device), Origin.BUTTON, None, has_screen=True).waits
    with pytest.raises(RefusedError, match="needs the screen"):
        admit(read_offer(device), Origin.BUTTON, None, has_screen=False)
