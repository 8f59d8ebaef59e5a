"""A view for every state of the page, as the device would send it."""

from volition.runtime.core.protocols import Activity
from volition.runtime.core.tracing_task import path_points

PLACES = {
    "Fz": (0, 2), "FC3": (-2, 1), "FC1": (-1, 1), "FCz": (0, 1), "FC2": (1, 1), "FC4": (2, 1),
    "C3": (-2, 0), "C1": (-1, 0), "Cz": (0, 0), "C2": (1, 0), "C4": (2, 0),
    "CP3": (-2, -1), "CP1": (-1, -1), "CPz": (0, -1), "CP2": (1, -1), "CP4": (2, -1),
}  # fmt: skip
MARKUP = "<img src=x onerror=alert(1)> WWWWWWWWWWWWWWWWWWWWWWWWWWWWWW"
BLOCKS = (
    "no_prescription", "suspended", "expired", "dose_done", "not_set_up", "battery", "panel",
    "disk", "storage", "busy", "model_failed", "other",
)  # fmt: skip
PASSING_FAULTS = (
    "stop_switch", "pads", "headset", "radio", "signal", "stimulator", "unchecked", "other",
)  # fmt: skip
FINAL_FAULTS = ("battery", "panel", "disk", "storage", "withdrawn", "setup")


def channels(*labels, tested=()):
    return [
        {"label": each, "channel": n, "tested": each in tested} for n, each in enumerate(labels, 1)
    ]


def calendar(
    movements=(0, 14, 16, 0, 0, 0, 21, 0, 19, 120, 0, 23, 25, 27), calibrations=(), feedback=()
):
    """Two weeks from 10 March. The last two list the days, from 0, that had such a session."""
    return [
        {
            "date": f"2030-03-{10 + n}",
            "movements": count,
            "calibrations": int(n in calibrations),
            "feedback": int(n in feedback),
        }
        for n, count in enumerate(movements)
    ]


def cap(without=(), **problems):
    return [
        {"name": n, "x": x, "y": y, "problem": problems.get(n), "left_out": n in without}
        for n, (x, y) in PLACES.items()
    ]


FITTING = {
    "stage": "fitting", "look": "calm", "protocol": "wrist-erd", "calibration": False,
    "simulated": True, "muscle": "wrist extensors", "side": "right", "electrodes": cap(),
    "signal_ok": True, "stop_switch": "untested", "tests_left": 3, "tested": False, "tick": 100,
    "phase": "fitting", "label": None, "since_tick": 60, "until_tick": None, "evidence": None,
    "activity": None,
    "stimulating": False, "strength": 1.0, "can_weaken": True, "result": None, "score": 0,
    "streak": 0, "best_streak": 0, "done": 0, "total": 40, "joint": None,
    "mode": "therapy", "channels": channels("move"), "radio_ok": True, "stimulated": None,
    "fitting_step": "cap", "measuring": False, "measurements": 1, "test_next": "move",
    "test_blocked": None, "test_wait_s": 0,
}  # fmt: skip
RUNNING = FITTING | {
    "stage": "running", "phase": "act", "label": "move", "until_tick": 120, "evidence": 0.6,
    "score": 14, "streak": 4, "done": 19,
}  # fmt: skip
HOME = {"stage": "home", "look": "calm", "blocked": None, "strength": 1.0, "calendar": calendar()}
OPENING = {"stage": "opening", "look": "calm"}
FAULT = FITTING | {"stage": "fault", "fault": "other", "retry": True, "output_may_be_on": False}
ANKLE = {"protocol": "ankle-mrcp", "muscle": "tibialis anterior", "side": "left"}
BOTH = {
    "protocol": "left-right",
    "muscle": None,
    "side": "both",
    "channels": channels("left", "right"),
    "test_next": "left",
}
UNKNOWN = {"protocol": "self-paced", "muscle": MARKUP}


def summary(**changes):
    figures = {
        "attempts": 40, "hits": 27, "rest_trials": 10, "rest_fired": 1, "above_chance": True,
        "stimulations": 28, "tests": 1, "movements": 27, "minutes": 11.5, "asked": False,
        "answers": {}, "reports": [], "suspended": False, "started": True, "remaining": None,
    }  # fmt: skip
    view = {"stage": "summary", "look": "calm", "best_streak": 7, "calendar": calendar()}
    return view | {"summary": figures | changes}


def listening(volume, baseline_share=1):
    return RUNNING | {
        "protocol": "connectivity", "phase": "free", "label": None, "can_weaken": False,
        "mode": "neurofeedback", "channels": [],
        "feedback": {"baseline_share": baseline_share, "volume": volume},
    }  # fmt: skip


def states():
    """Each is a name, the screen expected, a view, and perhaps a button to press on the way."""
    yield "home", "home", HOME | {"pairing_code": "20406080", "simulated": True}
    for why in BLOCKS:
        yield f"blocked-{why}", f"blocked-{why}", HOME | {"blocked": why}
    yield (
        "home-remainder",
        "home",
        HOME | {"remaining": 12, "strength": 0.7, "pairing_code": "20406080", "simulated": True},
    )
    yield "home-calibration", "home", HOME | {"calibration": True, "minutes": 8}
    yield "blocked-resting", "blocked-resting", HOME | {"blocked": "resting", "wait_s": 42}
    yield "blocked-skin", "blocked-suspended", HOME | {"blocked": "suspended", "reports": ["skin"]}
    yield "finished", "finished", HOME | {"once": True}
    yield "opening", "opening", OPENING
    yield "opening-measuring", "opening", OPENING | {"measuring": True}
    yield "opening-rest", "opening-rest", OPENING | {"wait_s": 3}
    bad = FITTING | {"signal_ok": False}
    loose = [{"name": "EXG1", "x": None, "y": None, "problem": "flat"}]
    yield "cap-one", "cap", bad | {"electrodes": cap(C3="railed")}
    yield "cap-spare", "cap", bad | {"electrodes": cap(C3="railed"), "spare": ["C3"]}
    yield "cap-without", "cap", FITTING | {"electrodes": cap(["C3"])}, "Go on without it"
    yield "cap-many", "cap", bad | {"electrodes": cap(Fz="mains", C3="flat", C4="flat") + loose}
    yield "cap-radio", "cap", bad | {"radio_ok": False, "tick": 130}
    dry = FITTING | {"electrodes": cap(C3="impedance"), "tick": 160}
    yield "cap-impedance", "cap", dry
    yield "cap-anyway", "cap", dry | {"measurements": 2, "measuring": True}
    yield "cap-bridged", "cap", bad | {"electrodes": cap(C1="bridged", Cz="bridged"), "tick": 200}
    view = FITTING | {"tick": 300}
    yield "cap-good", "cap", view
    yield "skin", "skin", view, "Next"
    yield "skin-foot", "skin", view | ANKLE
    yield "skin-other", "skin", view | UNKNOWN
    yield "pads-hand", "pads", view, "Yes"
    for name, limb in {"foot": ANKLE, "both": BOTH, "other": UNKNOWN}.items():
        yield f"pads-{name}", "pads", view | limb
    yield "seat", "seat", view, "Next"
    yield "switch-untested", "switch-untested", view, "Next"
    for state in ("pressed", "tested"):
        view = view | {"stop_switch": state}
        yield f"switch-{state}", f"switch-{state}", view
    yield "test-offer", "test-offer", view, "Next"
    yield "test-running", "test-running", view | {"stimulating": True}
    yield "test-left", "test-running", view | BOTH | {"stimulating": True, "stimulated": "left"}
    half = {"channels": channels("left", "right", tested=["left"]), "test_next": "right"}
    yield "test-right", "test-offer", view | BOTH | half
    yield "test-radio", "test-offer", view | {"test_blocked": "radio"}
    tested = view | {"tested": True, "channels": channels("move", tested=["move"])}
    yield "test-resting", "test-ask", tested | {"test_blocked": "resting", "test_wait_s": 3}
    yield "test-ask", "test-ask", tested | {"strength": 0.8}
    yield "start", "start", view, "Yes"
    yield (
        "start-calibration",
        "start",
        view | {"calibration": True, "channels": [], "measuring": True},
    )
    yield "start-tuning", "start", view | {"tunes_in": True}
    opening = RUNNING | {"evidence": None, "score": 0, "streak": 0, "done": 0, "practice_total": 20}
    yield "tuning", "tuning", opening | {"phase": "tuning", "label": None, "practice_left": 20}
    yield "practice", "trial", opening | {"practice_left": 12}
    tuned = opening | {"phase": "relax", "label": None}
    yield "therapy-begins", "therapy-begins", tuned | {"news": "therapy"}
    failed = {"phase": "break", "model_failed": True, "calibration": True, "can_weaken": False}
    yield "model-failed", "model-failed", tuned | failed | {"channels": []}
    yield "relax", "trial", RUNNING | {"phase": "relax", "label": None, "evidence": None}
    yield "prepare-foot", "trial", RUNNING | ANKLE | {"phase": "prepare"}
    yield "act", "trial", RUNNING
    yield "act-rest", "trial", RUNNING | {"label": "rest", "evidence": 0.1}
    yield "act-left", "trial", RUNNING | BOTH | {"label": "left"}
    yield "act-joint", "trial", RUNNING | ANKLE | {"joint": {"angle_deg": 7.6, "target_deg": 20}}
    yield "calibration", "trial", RUNNING | {"calibration": True, "evidence": None}
    feedback = RUNNING | {"phase": "feedback", "evidence": None}
    yield "hit", "trial", feedback | {"result": "hit", "stimulating": True}
    for result in ("early", "miss", "helped", "bad signal"):
        yield result.replace(" ", "-"), "trial", feedback | {"result": result}
    for result in ("hit", "miss"):
        yield f"rest-{result}", "trial", feedback | {"result": result, "label": "rest"}
    free = RUNNING | {"phase": "free", "label": None}
    yield "free", "trial", free | UNKNOWN | {"score": 120, "done": 120, "total": 200}
    yield "baseline", "baseline", listening(0.0, baseline_share=0.4)
    yield "listening", "listening", listening(0.7)
    yield "listening-unclear", "listening", listening(None)
    yield "eyes-closed", "eyes-closed", free | {"protocol": "rest", "can_weaken": False}
    slipped = RUNNING | {"phase": "relax", "electrodes": cap(C4="flat"), "signal_ok": False}
    yield "slipping", "trial", slipped
    yield "slipped", "fix-cap", slipped | {"tick": 145}
    yield "slipped-spare", "fix-cap", slipped | {"tick": 150, "spare": ["C4"]}
    going_on = {"electrodes": cap(["C4"]), "news": "left_out", "tick": 155}
    yield "left-out", "left-out", slipped | going_on
    lossy = RUNNING | {"phase": "feedback", "result": "bad signal", "radio_ok": False, "tick": 200}
    yield "spoiled-by-radio", "trial", lossy
    yield "radio", "fix-radio", lossy | {"tick": 245}
    for activity in Activity:
        resting = {"phase": "long-rest", "label": None, "activity": activity, "calibration": True}
        yield activity, f"long-rest-{activity}", RUNNING | resting | {"can_weaken": False}
    for phase in ("break", "paused"):
        yield phase, phase, RUNNING | {"phase": phase}
    for fault in PASSING_FAULTS + FINAL_FAULTS:
        view = FAULT | {"fault": fault, "retry": fault in PASSING_FAULTS}
        yield f"fault-{fault}", f"fault-{fault}", view
    yield "output-on", "fault-output-on", FAULT | {"output_may_be_on": True, "retry": False}
    yield "pain", "pain", summary(asked=True)
    yield "tired", "tired", summary(asked=True, answers={"pain": 0}), "None"
    yield "saving", "saving", summary(asked=True, answers={"pain": 0}) | {"acked": None}, "Very"
    yield "summary", "summary", summary(asked=True, answers={"pain": 0, "tired": 2})
    mixed = {"calendar": calendar(calibrations=(0, 9), feedback=(4,))}
    chance = {"hits": 9, "rest_fired": 3, "above_chance": False}
    yield "summary-chance", "summary", summary(**chance, remaining=12, traced=True) | mixed
    yield (
        "summary-free",
        "summary",
        summary(attempts=0, movements=1, minutes=0.2, above_chance=None),
    )
    learnt = {"calibration": True, "calendar": calendar([0] * 14, calibrations=[13])}
    yield "summary-calibration", "summary", summary(hits=0, movements=0) | learnt
    yield "not-started", "not-started", summary(started=False, attempts=0, movements=0)
    yield "suspended", "suspended", summary(suspended=True, reports=["pain"])
    yield "sore-skin", "sore-skin", summary(suspended=True, reports=["skin"])
    for refused, name in enumerate(("tracing", "tracing-again")):
        yield name, "tracing", summary(tracing={"path": path_points(), "refused": refused})
    yield "summary-traced", "summary", summary(traced=True)
    yield "pain-again", "pain", summary(asked=True)
    yield "pain-unsent", "suspended", summary(asked=True) | {"acked": None}, "A lot"
