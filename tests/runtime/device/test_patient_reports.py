"""A suspension for pain or sore skin is lifted only by a therapist who has seen the report."""

import errno
import json
import os
import random
from dataclasses import replace

import pytest

from volition.runtime.core.dose import Dose
from volition.runtime.device import install as installing
from volition.runtime.device.folder import Complaint
from volition.runtime.device.install import install, rollback
from volition.runtime.device.reports import ShownMark, Unseen, mark_shown, report
from volition.runtime.device.setup import set_up
from volition.runtime.orders import signing
from volition.runtime.orders.prescription import Prescription
from volition.tools.operations.keys import read_private_key

pytestmark = pytest.mark.usefixtures("no_probe")
HOUR_S = 3600
CALIBRATION = Prescription("wrist-erd", Dose(10, {}), 1, calibration_only=True)


class Therapist:
    """A workstation whose clock is `skew_s` from the true time, which only `wait` moves."""

    def __init__(self, device, clock, key, usual):
        self.device, self.clock, self.key, self.usual = device, clock, key, usual
        self.true_s, self.skew_s = clock.now.wall_s, 0.0

    def wait(self, seconds=1.0):
        self.clock.wait(seconds)
        self.true_s += seconds

    def now_s(self):
        self.wait()
        return self.true_s + self.skew_s

    def sign(self, **changes):
        now_s = self.now_s()
        order = replace(self.usual, signed_s=now_s, lapses_s=now_s + 80 * 86400, **changes)
        return signing.sign(order, self.key)

    def names(self):
        return tuple(each.name for each in self.device.state().reports)

    def look(self):
        return ShownMark(self.names(), self.now_s())

    def show(self):
        mark_shown(self.device, self.look())

    def lifts(self, data):
        receipt = install(self.device, data)
        assert receipt.accepted, receipt.message
        assert (receipt.suspended, self.names()) == (None, ())

    def is_refused(self, data, cause):
        before = self.device.state()
        receipt, after = install(self.device, data), self.device.state()
        assert not receipt.accepted
        assert cause in receipt.message
        assert all(f"--seen {name}" in receipt.message for name in self.names())
        assert (after.active, after.reports) == (before.active, before.reports)
        assert after.suspended


@pytest.fixture
def she(device, clock, key, order, put):
    put(first := order())
    return Therapist(device, clock, read_private_key(key), signing.verify(first, "x").order)


@pytest.mark.parametrize("complaint", Complaint)
def test_a_renewal_that_crosses_a_report_never_lifts_it(device, she, complaint):
    renewal = she.sign()
    report(device, complaint)
    she.is_refused(renewal, Unseen.NOT_SHOWN)
    she.show()
    she.is_refused(renewal, Unseen.SIGNED_EARLIER)
    after = she.sign()
    she.show()  # looking again voids nothing
    she.lifts(after)


def test_every_open_report_must_have_been_seen(device, she):
    report(device, Complaint.PAIN)
    (pain,), late_mark = she.names(), she.look()
    report(device, Complaint.SKIN)
    mark_shown(device, late_mark)
    she.is_refused(she.sign(), Unseen.NOT_SHOWN)
    report(device, Complaint.PAIN)  # again, so having seen the first is not enough
    she.is_refused(she.sign(seen=(pain, she.names()[0])), Unseen.NOT_SHOWN)
    she.lifts(she.sign(seen=she.names()))


@pytest.mark.parametrize("synchronised", [False, True])
def test_an_order_from_a_fast_clock_stays_refused(device, she, monkeypatch, synchronised):
    monkeypatch.setattr("volition.runtime.device.order_checks.synchronised", lambda: synchronised)
    she.skew_s = 2 * HOUR_S
    early = she.sign()
    she.skew_s = 0
    report(device, Complaint.PAIN)
    she.show()
    she.is_refused(early, Unseen.ORDER_AHEAD)
    named = she.sign(seen=she.names())
    she.wait(3 * HOUR_S)
    she.is_refused(early, Unseen.REFUSED_BEFORE)
    she.lifts(named)
    assert "refused before" in install(device, early).message


def test_a_mark_from_a_slow_clock_does_not_count(device, she):
    renewal = she.sign()
    report(device, Complaint.PAIN)
    she.skew_s = -HOUR_S
    she.show()
    she.skew_s = 0
    she.is_refused(renewal, Unseen.SHOWN_TOO_EARLY)
    she.lifts(she.sign(seen=she.names()))


def test_a_mark_made_on_a_slow_device_does_not_count_once_its_clock_is_set(device, she, clock):
    she.skew_s = HOUR_S
    renewal = she.sign()
    report(device, Complaint.PAIN)
    mark_shown(device, ShownMark(she.names(), clock.now.wall_s + 1))
    clock.jump(HOUR_S)
    she.is_refused(renewal, Unseen.SHOWN_TOO_EARLY)


def test_after_a_clock_reset_only_the_name_will_do(device, she):
    report(device, Complaint.SKIN)
    set_up(device, {}, reset_clock=True)
    she.show()
    she.is_refused(she.sign(), Unseen.CLOCK_RESET)
    she.lifts(she.sign(seen=she.names()))


def test_a_report_made_while_an_order_is_checked_stays(device, she, monkeypatch):
    report(device, Complaint.PAIN)
    (first,) = she.names()
    monkeypatch.setattr(installing, "probe", lambda _: report(device, Complaint.PAIN) or 1.0)
    assert not install(device, she.sign(seen=(first,))).accepted
    assert she.names() not in ((), (first,))


def test_nothing_else_lifts_or_hides_a_report(device, she, put, other_key):
    put(she.sign())
    report(device, Complaint.PAIN)
    she.show()
    names = she.names()
    for act in (
        lambda: rollback(device),
        lambda: put(she.sign(prescription=None, bundle=b"", seen=names)),
        lambda: put(she.sign(prescription=CALIBRATION, bundle=b"", seen=names)),
        lambda: set_up(device, {}, trust=[other_key[1]], revoke=device.state().trusted),
        lambda: set_up(device, {}, reset_clock=True),
    ):
        act()
        assert she.names() == names
        assert "strong pain" in device.state().suspended


def test_a_report_is_kept_on_a_full_disk(device, she, monkeypatch):
    def fsync(_):
        if (device.root / ".reserve").exists():
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)
    report(device, Complaint.SKIN)
    assert device.state().suspended == "the patient reported sore skin"


def test_pain_stored_by_the_first_release_becomes_a_report(device, she):
    stored = json.loads(device.state_path.read_bytes())
    stored["suspended"] = "the patient reported strong pain"
    device.state_path.write_text(json.dumps(stored))
    names = she.names()
    she.wait(HOUR_S)
    assert len(names) == 1
    she.is_refused(she.sign(), Unseen.NOT_SHOWN)
    assert she.names() == names
    she.show()
    she.lifts(she.sign())


def test_no_sequence_lifts_a_report_that_the_signer_had_not_seen(device, she, clock):
    """The workstation's clock is wrong by a constant, and the device's does anything at all."""
    start, start_clock, start_s = device.state(), clock.now, she.true_s
    first = device.bundle_path(start.active).read_bytes()
    lifted = refused = 0
    for seed in range(25):
        rng = random.Random(seed)
        clock.now, she.true_s = start_clock, start_s
        device.save(start)
        device.bundle_path(start.active).write_bytes(first)
        she.skew_s = rng.choice([0, 0, 0, 5, -5, HOUR_S, -HOUR_S])
        known, orders, marks, turned_down = set(), [], [], set()
        for _ in range(60):
            before = set(she.names())
            act = rng.choice(["report", "clock", *["look", "mark", "sign", "deliver"] * 3])
            if act == "report":
                report(device, rng.choice(list(Complaint)))
                continue
            if act == "look":
                marks.append(she.look())
                known |= before
            elif act == "mark" and marks:
                mark_shown(device, rng.choice(marks[-3:]))
            elif act == "sign":
                kind = rng.choice(
                    [
                        *[{}] * 4,
                        {"seen": tuple(sorted(known & before))},
                        {"prescription": None, "bundle": b""},
                        {"prescription": CALIBRATION, "bundle": b""},
                    ]
                )
                orders.append((she.sign(**kind), set() if "bundle" in kind else set(known)))
            elif act == "deliver" and orders:
                data, had_seen = rng.choice(orders[-3:])
                receipt = install(device, data)
                assert not (receipt.accepted and data in turned_down), seed
                if "--seen" in receipt.message:
                    turned_down.add(data)
                    refused += 1
                if before and not she.names():
                    assert before <= had_seen, seed
                    lifted += 1
                    continue
            elif act == "clock":
                rng.choice(
                    [
                        lambda: clock.jump(HOUR_S),
                        lambda: clock.jump(-HOUR_S),
                        lambda: she.wait(2 * HOUR_S),
                        clock.reboot,
                        lambda: set_up(device, {}, reset_clock=True),
                        lambda: rollback(device),
                    ]
                )()
            assert set(she.names()) == before, seed
            assert device.state().suspended or not before, seed
    assert min(lifted, refused) >= 10
