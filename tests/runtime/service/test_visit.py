"""The visit's state machine, with no I/O: every stage against every event, and its laws."""

import copy
import json
import random
from dataclasses import FrozenInstanceError, replace

import pytest

from volition.errors import Fault, FaultKind
from volition.runtime.core.decision import Notice, StopReason
from volition.runtime.core.protocols import Mode
from volition.runtime.core.tracing_task import measure, path_points
from volition.runtime.device.admission import Origin
from volition.runtime.device.folder import Complaint
from volition.runtime.device.history import Counts
from volition.runtime.schema import from_plain, to_json
from volition.runtime.service import actions as do
from volition.runtime.service import events as on
from volition.runtime.service.visit import Stage, Switch, Task, Visit, advance

HEADSET = Fault(FaultKind.HEADSET, "no EEG.")
PRESSED = Fault(FaultKind.STOP_SWITCH, "pressed.")
STUCK_ON = Fault(FaultKind.STIMULATOR, "it could not be told to stop.", output_may_be_on=True)
NEW_ORDER = Fault(FaultKind.WITHDRAWN, "a new prescription has come.")
NOTHING, A_TEST, THERAPY = Counts(), Counts(trains=1, tests=1), Counts(sessions=1, trains=3)
TRACE = measure(tuple(n for point in path_points() for n in point), 4000)
BEGIN, PAIN, SKIN = on.Begin(Origin.SCREEN), on.Answered({"pain": 2}), on.Answered({"skin": 2})


def opened(log="a", mode=Mode.THERAPY, waits=True, switch=False, strength=1.0, tracing=False):
    return on.Opened(log, mode, waits, switch, strength, tracing)


def stopped(counts=THERAPY):
    return on.Ended(StopReason.STOPPED, None, counts)


def failed(fault=HEADSET, counts=THERAPY):
    return on.Ended(StopReason.FAULT, fault, counts)


def play(*events, visit=None):
    """The visit after these events, and the actions of the last."""
    visit, actions = visit or Visit(), []
    for event in events:
        visit, actions = advance(visit, event)
    return visit, actions


RUNNING = (BEGIN, opened(), on.Start(), on.Reserved(), on.Counted(THERAPY))
WAYS = {
    Stage.HOME: (),
    Stage.OPENING: (BEGIN,),
    Stage.FITTING: (BEGIN, opened()),
    Stage.MEASURING: (BEGIN, opened(), on.MeasureAgain()),
    Stage.SWITCH_DOWN: (BEGIN, opened(switch=True), failed(PRESSED, NOTHING)),
    Stage.STARTING: (BEGIN, opened(), on.Start()),
    Stage.RUNNING: RUNNING,
    Stage.STOPPING: (*RUNNING, on.Stop()),
    Stage.FAULT: (*RUNNING, failed()),
    Stage.SUMMARY: (*RUNNING, stopped()),
}
# The stage that follows, by its first four letters. A dot is no change. The columns are in the
# order of WAYS:                  home open fitt meas swit star runn stop faul summ
TABLE = [
    (BEGIN,                      "open .    .    .    .    .    .    .    open open"),
    (on.Stop(),                  ".    stop stop stop stop stop stop .    .    ."),
    (failed(),                   ".    faul faul faul faul faul faul faul .    ."),
    (failed(NEW_ORDER),          ".    faul faul faul faul faul faul faul .    ."),
    (failed(STUCK_ON, NOTHING),  ".    faul faul faul faul faul faul faul .    ."),
    (stopped(NOTHING),           ".    home home .    faul home home home .    ."),
    (on.Pause(),                 ".    .    .    .    .    fitt .    .    .    ."),
    (on.Restarted(),             ".    home home home home home summ summ summ ."),
    (PAIN,                       "summ stop stop stop stop stop stop .    summ ."),
    (SKIN,                       "summ stop stop stop stop stop stop .    summ ."),
    (on.Answered({"pain": 1}),   ".    .    .    .    .    .    .    .    .    ."),
    (on.Weaker(0.9),             ".    .    .    .    .    .    .    .    .    ."),
    (opened("b"),                ".    fitt .    fitt .    .    .    .    .    ."),
    (on.Test(),                  ".    .    .    .    .    .    .    .    .    ."),
    (on.Start(),                 ".    .    star .    .    .    .    .    .    ."),
    (on.Reserved(),              ".    .    .    .    .    runn .    .    .    ."),
    (on.MeasureAgain(),          ".    .    meas .    .    .    .    .    .    ."),
    (on.SwitchReleased(),        ".    .    .    .    fitt .    .    .    .    ."),
    (on.Leave(),                 ".    .    .    .    .    .    .    .    summ home"),
    (on.Waited(),                ".    .    .    .    stop .    .    .    home home"),
    (on.Counted(THERAPY),        ".    .    .    .    .    .    .    .    .    ."),
    (on.ModelFailed(),           ".    .    .    .    .    .    .    .    .    ."),
    (on.Traced(TRACE),           ".    .    .    .    .    .    .    .    .    ."),
]  # fmt: skip


def test_the_table_has_every_stage_and_every_event():
    assert [play(*way)[0].stage for way in WAYS.values()] == list(WAYS) == list(Stage)
    assert {type(event) for event, _ in TABLE} == set(on.VisitEvent.__subclasses__())


@pytest.mark.parametrize(("event", "row"), TABLE, ids=lambda each: type(each).__name__)
def test_every_stage_against_every_event(event, row):
    found = [play(*way, event)[0].stage for way in WAYS.values()]
    assert ["." if a is b else b[:4] for a, b in zip(WAYS, found, strict=True)] == row.split()


@pytest.mark.parametrize("stage", Stage)
def test_the_patients_word_and_stop_are_heeded_at_every_stage(stage):
    visit, _ = play(*WAYS[stage])
    halt = [] if stage.idle else [do.Halt(StopReason.STOPPED)]
    assert advance(visit, on.Stop())[1] == halt
    for said, complaint in ((PAIN, Complaint.PAIN), (SKIN, Complaint.SKIN)):
        assert advance(visit, said)[1][: len(halt) + 1] == [*halt, do.Suspend(complaint)]
    weaker, actions = advance(visit, on.Weaker(0.7))
    assert actions == [do.Weaken(0.7), do.KeepStrength(0.7, visit.open_log or visit.kept_log)]
    assert advance(weaker, on.Weaker(0.7)) == advance(weaker, on.Weaker(0.8)) == (weaker, [])
    assert from_plain(Visit, json.loads(to_json(visit))) == visit
    with pytest.raises(FrozenInstanceError):
        visit.strength = 1.0


def test_no_current_until_the_stop_switch_has_been_pressed_and_released():
    untested, _ = play(BEGIN, opened(switch=True))
    assert advance(untested, on.Test()) == advance(untested, on.Start()) == (untested, [])
    down, actions = advance(untested, failed(PRESSED, NOTHING))
    assert actions == [do.Discard("a"), do.Open(delay_s=0.5)]
    assert advance(down, failed(PRESSED, NOTHING))[1] == [do.Open(delay_s=0.5)]
    assert play(on.Waited(), stopped(NOTHING), visit=down)[0].fault == PRESSED
    assert advance(down, on.Waited())[1] == [do.Halt(StopReason.STOPPED)]
    assert play(on.Stop(), stopped(NOTHING), visit=down)[0] == Visit()
    tested, _ = play(opened("b", switch=True), on.SwitchReleased(), visit=down)
    assert (tested.switch, tested.fault) == (Switch.TESTED, None)
    assert advance(tested, on.Test())[1] == [do.TestTrain()]
    again, _ = play(failed(PRESSED, NOTHING), BEGIN, opened("c", switch=True), visit=tested)
    assert (again.stage, again.switch) == (Stage.FITTING, Switch.UNTESTED)
    stuck = failed(replace(PRESSED, output_may_be_on=True), NOTHING)
    assert advance(untested, stuck)[0].stage is Stage.FAULT
    assert play(on.Stop(), failed(PRESSED, NOTHING), visit=untested)[0].stage is Stage.FAULT


def test_the_dose_is_counted_before_the_start_and_a_lost_page_cancels_it():
    starting, actions = play(*WAYS[Stage.STARTING])
    assert actions == [do.Reserve()]
    assert advance(starting, on.Reserved())[1] == [do.Notify(Notice.START)]
    assert play(on.Pause(), on.Reserved(), visit=starting)[1] == []
    for stage in (Stage.FITTING, Stage.STARTING, Stage.RUNNING):
        assert play(*WAYS[stage], on.Pause())[1] == [do.Notify(Notice.PAUSE)]
    assert play(*RUNNING, on.Start())[1] == [do.Notify(Notice.START)]


def test_impedance_is_measured_first_and_again_only_before_any_train():
    assert play(BEGIN)[1] == [do.Open(measure=True)]
    assert play(*WAYS[Stage.MEASURING])[1] == [do.Halt(StopReason.STOPPED)]
    _, actions = play(*WAYS[Stage.MEASURING], stopped(NOTHING))
    assert actions == [do.Discard("a"), do.Open(measure=True)]
    assert play(*WAYS[Stage.MEASURING], stopped(NOTHING), stopped(NOTHING)) == (Visit(), [])
    assert play(BEGIN, opened(), on.Counted(A_TEST), on.MeasureAgain())[1] == []


def test_an_output_that_may_be_on_is_shown_until_a_person_confirms_it():
    stuck, _ = play(*RUNNING, failed(STUCK_ON))
    assert not stuck.may_retry
    for event in (*map(on.Begin, Origin), on.Waited(), on.Restarted(), on.Stop(), PAIN):
        assert advance(stuck, event)[0].fault == STUCK_ON
    waited, actions = advance(stuck, on.Waited())
    assert (waited.kept_log, actions) == (None, [do.File("a")])
    assert play(on.Leave(), visit=stuck)[0].owes_pain_question
    in_pain, _ = play(*RUNNING, PAIN, failed(STUCK_ON))
    assert (in_pain.stage, play(on.Leave(), visit=in_pain)[0].stage) == (Stage.FAULT, Stage.SUMMARY)

    worn, _ = play(on.Begin(Origin.BUTTON), opened(waits=False), failed(STUCK_ON))
    assert advance(worn, BEGIN) == (worn, [])
    assert advance(worn, on.Begin(Origin.BUTTON))[0].stage is Stage.OPENING
    assert play(PAIN, on.Leave(), visit=worn)[0].stage is Stage.SUMMARY
    assert not play(PAIN, on.Begin(Origin.BUTTON), visit=worn)[0].earlier.happened


@pytest.mark.parametrize("kind", FaultKind)
def test_trying_again_is_offered_where_it_can_help(kind):
    final = ("battery", "panel", "disk", "setup")
    assert play(BEGIN, failed(Fault(kind, ""), NOTHING))[0].may_retry == (kind not in final)
    after_trains, _ = play(*RUNNING, failed(Fault(kind, "")))
    assert after_trains.may_retry == (kind not in (*final, "stop_switch"))
    assert play(on.Answered({"pain": 0}), visit=after_trains)[0].may_retry == (kind not in final)
    no_train, _ = play(*RUNNING, failed(Fault(kind, ""), Counts(sessions=1)))
    assert no_train.may_retry == (kind not in final)


def test_questions_and_counts_cover_the_whole_visit():
    again, actions = play(*RUNNING, on.Weaker(0.7), failed(), on.Answered({"pain": 0}), BEGIN)
    assert (again.fault, actions) == (None, [do.Open(measure=True)])
    fitting, actions = advance(again, opened("b"))
    assert actions == [do.Weaken(0.7)]
    gave_up, actions = advance(fitting, stopped(NOTHING))
    assert (gave_up.owes_pain_question, gave_up.kept_log) == (True, "a")
    assert actions == [do.Discard("b")]
    assert advance(gave_up, BEGIN)[0].earlier == THERAPY  # the question is still owed

    end, actions = advance(fitting, stopped(A_TEST))
    assert (end.earlier.trains, end.current, end.open_log) == (4, NOTHING, None)
    assert actions == [do.File("a"), do.KeepCounts(Mode.THERAPY, A_TEST, StopReason.STOPPED)]
    answered, actions = advance(end, on.Answered({"pain": 1}))
    assert actions == [do.KeepAnswers({"pain": 1}, "b")]
    assert advance(answered, on.Leave()) == (Visit(), [do.File("b")])
    fresh, actions = advance(answered, BEGIN)
    assert (fresh.earlier, actions) == (NOTHING, [do.File("b"), do.Open(measure=True)])
    assert advance(answered, on.Restarted()) == (Visit(), [do.File("b")])


def test_a_session_brings_the_days_strength_and_its_stop_reason():
    assert play(on.Weaker(1.0)) == (Visit(), [])
    visit, _ = play(BEGIN, opened(strength=0.6))
    assert advance(visit, on.Weaker(0.7)) == (visit, [])
    summary, _ = advance(visit, stopped())
    assert (summary.stop_reason, summary.may_retry) == (StopReason.STOPPED, False)
    by_button, _ = play(on.Begin(Origin.BUTTON), opened(waits=False), stopped(), visit=summary)
    assert by_button.owes_pain_question
    assert play(*RUNNING, failed(), BEGIN, stopped(NOTHING))[1] == []


def test_trying_again_loses_no_question_and_no_answer():
    calibration = opened("b", Mode.CALIBRATION)
    assert play(BEGIN, opened(), failed(counts=A_TEST), BEGIN, calibration, stopped())[0].asks
    again, actions = play(*RUNNING, failed(), on.Answered({"pain": 1, "tired": 0}), BEGIN)
    assert (again.kept_log, actions) == (None, [do.File("a"), do.Open(measure=True)])
    late = {"pain": 0, "tired": 1}
    assert advance(again, on.Answered(late))[1] == [do.KeepAnswers(late, None)]


def test_a_tested_switch_stays_tested_and_a_past_fault_is_not_shown_again():
    down, _ = play(*WAYS[Stage.SWITCH_DOWN])
    session = opened("b", switch=True)
    measured = (on.MeasureAgain(), stopped(NOTHING), session)
    assert play(session, on.SwitchReleased(), *measured, visit=down)[0].switch is Switch.TESTED
    assert advance(down, PAIN)[0].fault is None
    for event in (on.Restarted(), PAIN):
        assert play(*RUNNING, failed(), event)[0].fault is None
    assert play(BEGIN, opened(), on.MeasureAgain(), on.Restarted()) == (Visit(), [do.Discard("a")])


def test_the_worse_answer_stands_and_a_late_one_answers_nothing_new():
    summary, _ = play(*WAYS[Stage.SUMMARY], PAIN)
    assert advance(summary, on.Answered({"pain": 0})) == advance(summary, PAIN) == (summary, [])
    _, actions = advance(summary, on.Answered({"pain": 0, "tired": 0}))
    assert actions == [do.KeepAnswers({"pain": 2, "tired": 0}, "a")]
    running, _ = play(*RUNNING)
    assert advance(running, on.Answered({"pain": 0, "skin": 0})) == (running, [])
    late = {"pain": 1}
    assert advance(running, on.Answered(late)) == (running, [do.KeepAnswers(late, None)])
    assert play(*RUNNING, on.Answered({"skin": 1}))[0].complaints == [Complaint.SKIN]


def test_sore_skin_in_fitting_keeps_the_log_and_asks_nothing():
    visit, actions = play(BEGIN, opened(), SKIN, failed(NEW_ORDER, NOTHING))
    assert (visit.stage, visit.asks, visit.fault) == (Stage.SUMMARY, False, None)
    assert actions == [do.KeepAnswers({"skin": 2}, "a")]
    assert play(*RUNNING, SKIN, stopped(), on.Restarted())[0] == Visit()


@pytest.mark.parametrize(
    ("session", "asks"),
    [
        (opened(), True),
        (opened(mode=Mode.NEUROFEEDBACK), True),
        (opened(mode=Mode.CALIBRATION), False),
        (opened(mode=Mode.CALIBRATION, tracing=True), True),
        (opened(waits=False, switch=True), False),
    ],
)
def test_a_log_is_filed_at_once_unless_there_is_something_to_ask(session, asks):
    assert play(BEGIN, session)[0].switch is Switch.NONE
    visit, actions = play(BEGIN, session, stopped(Counts(sessions=1)))
    assert (visit.stage, visit.asks, do.File("a") in actions) == (Stage.SUMMARY, asks, not asks)
    assert visit.kept_log == ("a" if asks else None)
    assert (do.Discard("a") in play(BEGIN, session, stopped(NOTHING))[1]) == session.waits


def test_only_the_first_trace_counts_and_none_after_pain():
    assert not play(BEGIN, opened(tracing=True), failed())[0].offers_tracing
    assert not play(BEGIN, opened(tracing=True, waits=False), stopped())[0].offers_tracing
    offered, _ = play(BEGIN, opened(tracing=True), stopped())
    traced, actions = advance(offered, on.Traced(TRACE))
    assert (traced.tracing, actions) == (Task.DONE, [do.KeepTracing(TRACE, "a")])
    assert advance(traced, on.Traced(None)) == (traced, [])
    for first in (on.Traced(TRACE), on.Traced(None), PAIN):
        assert play(first, on.Traced(TRACE), visit=offered)[1] == []


class World:
    """Does what a visit asks, as the service would, and checks each action against the laws."""

    def __init__(self, rng):
        self.rng, self.visit = rng, Visit()
        self.opening = self.halted = self.reserved = self.suspended = False
        self.log, self.counts, self.logs = None, NOTHING, 0
        self.day_strength = self.output_strength = self.left_at = 1.0
        self.unfiled, self.kept_answers = set(), {}

    def handle(self, event):
        before, (self.visit, actions) = self.visit, advance(self.visit, event)
        for action in actions:
            self.act(action, before)
        assert self.visit.stage.idle != (self.opening or self.log is not None)
        assert self.unfiled == {self.visit.open_log, self.visit.kept_log} - {None}
        assert self.log is None or self.output_strength <= self.left_at

    def act(self, action, before):
        match action:
            case do.Open():
                assert (self.opening, self.log) == (False, None)
                assert not (before.output_may_be_on and before.attended)
                self.opening, self.halted, self.reserved = True, False, False
            case do.Halt():
                self.halted = True
            case do.TestTrain() | do.Notify(Notice.START):
                assert (self.halted, self.suspended) == (False, False)
                assert self.log
                assert self.visit.switch is not Switch.UNTESTED
                assert self.reserved or action == do.TestTrain()
            case do.Reserve():
                self.reserved = True
            case do.Weaken(strength):
                self.output_strength = min(self.output_strength, strength)
            case do.KeepStrength(strength):
                self.day_strength = min(self.day_strength, strength)
            case do.Suspend():
                self.suspended = True
            case do.KeepAnswers(answers, log):
                assert log is None or (log in self.unfiled and log != self.log)
                self.kept_answers |= answers
            case do.File(log) | do.Discard(log):
                self.unfiled.remove(log)

    def go_on(self, fault=None):
        """The session's next step: it opens if it may, and otherwise ends."""
        rng = self.rng
        if self.opening and not (self.halted or self.suspended or fault):
            self.logs += 1
            self.opening, self.log, self.counts = False, str(self.logs), NOTHING
            self.unfiled.add(self.log)
            self.output_strength = rng.choice([1.0, self.day_strength])  # it may be stale
            waits = self.visit.origin is Origin.SCREEN or self.visit.stage is not Stage.OPENING
            self.reserved = not waits
            self.handle(
                opened(self.log, Mode.THERAPY, waits, rng.random() < 0.5, self.day_strength)
            )
        elif self.opening or self.log:
            counts, self.opening, self.log, self.counts = self.counts, False, None, NOTHING
            self.handle(failed(fault, counts) if fault else stopped(counts))

    def anything(self):
        rng = self.rng
        match rng.choice(["tap"] * 12 + ["go on"] * 3 + ["fault", "train", "weaker", "rare"]):
            case "tap":
                mild = on.Answered({rng.choice(["pain", "tired"]): rng.randrange(2)})
                others = [on.Test, on.Start, on.Start, on.Reserved, on.Reserved, on.Pause, on.Leave]
                others += [on.Stop, on.MeasureAgain, on.Waited]
                others += [on.SwitchReleased] * 2 * bool(self.log)
                self.handle(rng.choice([mild, *map(on.Begin, Origin), *(e() for e in others)]))
            case "go on":
                self.go_on()
                self.suspended &= rng.random() < 0.7  # a therapist may lift it
            case "fault":
                self.go_on(rng.choice([HEADSET, PRESSED, PRESSED, STUCK_ON, NEW_ORDER]))
            case "train" if self.visit.stage is Stage.RUNNING:
                self.counts = THERAPY
                self.handle(on.Counted(THERAPY))
            case "weaker":
                self.left_at = max(0.1, round(self.left_at - 0.1, 1))
                self.handle(on.Weaker(self.left_at))
                assert self.day_strength == self.left_at
            case "rare" if rng.random() < 0.5:
                self.opening, self.log = False, None
                self.visit = from_plain(Visit, json.loads(to_json(self.visit)))
                self.handle(on.Restarted())
                assert self.visit.stage.idle
            case "rare" if not self.visit.complaints:
                said = rng.choice([PAIN, SKIN])
                self.suspended, self.kept_answers = False, {}  # a therapist has lifted the last
                self.handle(said)
                assert self.suspended
                while not self.visit.stage.idle:
                    assert self.halted
                    self.go_on()
                assert said.answers.items() <= self.kept_answers.items()
                self.suspended = rng.random() < 0.1


@pytest.mark.parametrize("seed", range(10))
def test_the_laws_hold_whatever_happens_and_two_buttons_always_lead_home(seed):
    world, seen = World(random.Random(seed)), set()
    for step in range(1000):
        world.anything()
        seen.add(world.visit.stage)
        if step % 10 == 0:
            way_out = copy.deepcopy(world)
            way_out.handle(on.Stop())
            way_out.go_on()
            way_out.handle(on.Leave())
            way_out.handle(on.Leave())
            assert (way_out.visit.stage, way_out.unfiled) == (Stage.HOME, set())
    assert seen >= {Stage.FITTING, Stage.RUNNING, Stage.FAULT, Stage.SUMMARY}


def test_a_session_whose_model_failed_ends_as_a_calibration():
    running = (BEGIN, opened(tracing=True), on.Start(), on.Reserved(), on.ModelFailed())
    visit, actions = play(*running, stopped(recorded := Counts(sessions=1, recorded=9)))
    assert do.KeepCounts(Mode.CALIBRATION, recorded, StopReason.STOPPED) in actions
    assert not visit.asks
    assert play(*running, stopped(A_TEST))[0].asks  # a test train can still have hurt
    assert play(on.ModelFailed()) == (Visit(), [])
