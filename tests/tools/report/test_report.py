"""Reports on the simulated patient. Logs are edited to set dates, answers and faults."""

import base64
import json
import re
from dataclasses import replace
from datetime import date, datetime, timedelta
from html.parser import HTMLParser

import numpy as np
import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from scipy import stats
from sim_files import PRESCRIPTION

from volition.errors import FaultKind
from volition.models.evaluation.session_review import review
from volition.runtime.bundle.format import bundle_bytes, parse_bundle
from volition.runtime.core.decision import Decision, Notice, State, StopReason
from volition.runtime.core.trials import Phase, Result
from volition.runtime.log.format import PREAMBLE, Entry, SessionLog, frame
from volition.runtime.orders import signing
from volition.tools.cli import main
from volition.tools.report.trends import trends_in

pytestmark = pytest.mark.xdist_group("report")
NOTHING = np.empty((0, 16), np.float32)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def cued(sim_bundle, key, tmp_path_factory):
    """Twelve prescribed attempts and as many rest trials, with a joint sensor."""
    folder = tmp_path_factory.mktemp("cued")
    text = PRESCRIPTION.replace("self-paced", "wrist-erd").replace("= 100", "= 12")
    (folder / "rx").write_text(text + "[trial]\nrests_per_attempt = 1\nact_s = 3\nrelax_s = 1\n")
    signed, path = folder / "s.vol", folder / "a.session"
    for words in (
        ("prescribe", sim_bundle, folder / "rx", "--key", key, "-o", signed),
        ("run", signed, "--source", "sim:skill=1", "--joint", "sim", "--fast", "-o", path),
    ):
        assert main(list(map(str, words))) == 0
    return SessionLog(path), list(SessionLog(path).entries())


@pytest.fixture
def save(cued, tmp_path):
    """Writes the cued session again, with changes. By default its EEG is blank, to save time."""
    session, own = cued

    def write(name, days_ago=0, entries=None, change=lambda entry: entry, answers=None, **header):
        entries = (
            [replace(each, samples_uv=NOTHING) for each in own] if entries is None else entries
        )
        started = datetime.now().astimezone() - timedelta(days_ago)
        header = replace(session.header, started_at=started.isoformat(), **header)
        records = [header, *map(change, entries), *[Entry(NOTHING, answers=answers or {})]]
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(PREAMBLE + b"".join(map(frame, records)))
        return path

    return write


@pytest.fixture
def report(tmp_path, capsys):
    def run(*words, status=0):
        output = tmp_path / "r.html"
        capsys.readouterr()
        assert main(["report", *map(str, words), "-o", str(output), "--json"]) == status
        figures = json.loads(capsys.readouterr().out)
        return figures, Page(output) if output.exists() else None

    return run


def actions(figures):
    return [each["action"] for each in figures["advice"]]


def with_decisions(change):
    return lambda entry: replace(entry, decisions=tuple(map(change, entry.decisions)))


def always_fires(decision):
    ended = decision.ended and replace(decision.ended, result=Result.HIT, trigger_s=1.0)
    return replace(decision, ended=ended)


def signed_anew(session, **changes):
    order = replace(signing.verify(session.header.bundle, "").order, **changes)
    return signing.sign(order, Ed25519PrivateKey.generate())


def test_a_session_is_reported_as_its_log_has_it(cued, report):
    session, entries = cued
    figures, page = report(session.path)
    ended = [d.ended for entry in entries for d in entry.decisions if d.ended]
    attempts = [each for each in ended if each.label == "move" and each.result != "bad signal"]
    hits = [each.trigger_s for each in attempts if each.trigger_s is not None]
    assert (figures["hits"]["count"], figures["hits"]["of"]) == (len(hits), len(attempts))
    assert figures["latency_s"]["median"] == pytest.approx(np.median(hits))
    rests = figures["rest_trials_fired"]
    counts = [
        [len(hits), len(attempts) - len(hits)],
        [rests["count"], rests["of"] - rests["count"]],
    ]
    assert figures["p_value"] == pytest.approx(stats.fisher_exact(counts, "greater").pvalue)
    assert figures["hits"]["interval"][0] > rests["rate"]

    dose = figures["dose"]
    assert (dose["trains"], dose["peak_ma"]) == (len(hits), 18)
    assert dose["stimulated_s"] == pytest.approx(2 * len(hits))
    assert dose["charge_mc"] == pytest.approx(len(hits) * 18 * 150e-6 * 40 * (2 - 0.3 / 2))
    assert figures["joint"]["range_deg"] > 5
    assert actions(figures) == ["nothing"]
    assert f"Yes. It fired on {len(hits)} of {len(attempts)} attempts" in page.text
    assert "Not real therapy" in page.text
    assert len(page.links) >= 4
    assert all(link.startswith("data:image/") for link in page.links)


@pytest.mark.parametrize("stimulator", ["relay:/dev/x", "gpio:17"])
def test_no_current_is_claimed_where_only_a_gate_was_opened(save, report, tmp_path, stimulator):
    figures, page = report(save("both/gate.session", stimulator=stimulator))
    dose = figures["dose"]
    assert dose["gated_trains"] == dose["trains"] > 0
    assert (dose["peak_ma"], dose["charge_mc"]) == (None, None)
    assert "The current was set on the stimulator's own dial" in page.text
    assert " mA" not in page.text

    save("both/pulsed.session", 1)
    figures, page = report(tmp_path / "both")
    assert (figures["dose"]["peak_ma"], figures["dose"]["charge_mc"]) == (18, None)
    assert f"For {dose['trains']} of them the current was set" in page.text


def test_the_last_prescription_used_says_when_to_renew(cued, save, report, tmp_path):
    lapses = datetime.now() + timedelta(3)
    save("week/long.session", 1)
    save("week/short.session", bundle=signed_anew(cued[0], lapses_s=lapses.timestamp()))
    figures, _ = report(tmp_path / "week")
    assert figures["lapses_on"] == lapses.date().isoformat()
    assert "renew" in actions(figures)


def test_advice_to_retrain_ends_with_a_new_model_but_not_a_new_dose(cued, save, report, tmp_path):
    for days_ago in (1, 2, 3):
        save(f"week/{days_ago}.session", days_ago, change=with_decisions(always_fires))
    save("week/0.session", bundle=signed_anew(cued[0], note="the same model"))
    figures, _ = report(tmp_path / "week")
    assert (figures["model_in_use"]["sessions"], "retrain" in actions(figures)) == (4, True)

    other = replace(parse_bundle(cued[0].header.bundle, ""), trained_on=("later.session",))
    save("week/0.session", bundle=signed_anew(cued[0], bundle=bundle_bytes(other)))
    figures, _ = report(tmp_path / "week")
    assert (figures["model_in_use"]["sessions"], "retrain" in actions(figures)) == (1, False)


def test_each_hit_is_paired_with_its_own_train(cued):
    own, _ = review(cued[0])
    earned = [each for each in own.trials if each.train]
    assert [each.train for each in earned] == list(own.trains)
    assert all(each.train.start_s == pytest.approx(each.go_s + each.latency_s) for each in earned)


def test_a_played_file_is_scored_against_its_own_events(sim_bundle, sim_edf, tmp_path):
    path = tmp_path / "f.session"
    words = ("run", sim_bundle, "--source", f"file:{sim_edf}", "--fast", "--duration", 80)
    assert main([*map(str, words), "-o", str(path)]) == 0
    own, recording = review(SessionLog(path))
    moves = [each for each in recording.events if each.label == "move"]
    caught = [e for e in moves if any(0 <= t - e.onset_s < e.duration_s for t, _ in own.triggers)]
    assert len(caught) >= 4
    assert sum(each.fired and not each.is_rest for each in own.trials) == len(caught)


def test_sessions_are_counted_against_the_days_prescribed(save, report, tmp_path):
    for number, days_ago in enumerate((9, 9, 8, 6)):
        save(f"week/{number}.session", days_ago)
    (tmp_path / "week/copy.session").write_bytes((tmp_path / "week/3.session").read_bytes())
    (tmp_path / "week/junk.session").write_text("junk")
    figures, page = report(tmp_path / "week")
    kept = figures["adherence"]
    assert (kept["sessions_done"], kept["sessions_prescribed"], kept["days_since_last"]) == (
        4,
        18,
        6,
    )
    assert actions(figures) == ["call"]
    assert len(figures["left_out"]) == 2
    assert "junk.session: not a Volition session" in page.text
    period = (str(date.today() - timedelta(n)) for n in (8, 7))
    figures, _ = report(tmp_path / "week", "--since", next(period), "--until", next(period))
    assert len(figures["sessions"]) == 1


def test_a_caseload_puts_pain_first_and_names_what_each_patient_needs(save, report, tmp_path):
    def loose(decision):
        return replace(decision, problems={"C3": "flat"}) if decision.tick % 5 == 0 else decision

    save("all/1.session", patient="a-well", answers={"pain": 0, "tired": 0})
    save("all/2.session", patient="b-loose", change=with_decisions(loose))
    save("all/3.session", patient="c-timer", change=with_decisions(always_fires))
    save("all/4.session", patient="d-pain", answers={"pain": 2})
    figures, page = report(tmp_path / "all")
    assert [(each["patient"], actions(each)) for each in figures["patients"]] == [
        ("d-pain", ["call"]),
        ("c-timer", ["retrain"]),
        ("b-loose", ["refit"]),
        ("a-well", ["nothing"]),
    ]
    assert "Refit C3. C3 was flat for 20% of the time." in page.text
    assert "No better than chance." in page.text


@pytest.mark.parametrize(
    ("kind", "action"), [("empty", "repeat"), ("cut", "check_device"), ("all bad", "refit")]
)
def test_a_session_that_went_wrong_still_has_its_page(cued, save, report, kind, action):
    railed = np.full((12, 16), 187_500, np.float32)
    bad = (Decision(n + 1, State.BAD_SIGNAL, problems={"C4": "railed"}) for n in range(200))
    entries = {
        "empty": [],
        "cut": cued[1][:300],
        "all bad": [*(Entry(railed, decisions=(each,)) for each in bad), cued[1][-1]],
    }
    path = save("x.session", entries=entries[kind])
    if kind == "cut":
        path.write_bytes(path.read_bytes()[:-500])
    figures, page = report(path)
    assert action in actions(figures)
    assert "Yes." not in page.text
    assert not re.search(r"\bnan\b|None%", page.text)


def ended_by(reason, words=None, kind=None, output_may_be_on=False):
    def change(entry):
        if not entry.stop_reason:
            return entry
        fault = {"fault": words, "fault_kind": kind, "output_may_be_on": output_may_be_on}
        return replace(entry, stop_reason=reason, **fault)

    return change


def inspected(path, capsys):
    capsys.readouterr()
    assert main(["inspect", str(path)]) == 0
    return capsys.readouterr().out


def test_advice_follows_the_kind_of_fault_and_not_its_words(save, report, tmp_path, capsys):
    words = "the stimulator's battery and the pads are fine"
    for kind in FaultKind:
        save(f"all/{kind}.session", patient=kind, change=ended_by(StopReason.FAULT, words, kind))
    save("all/old.session", patient="old", change=ended_by(StopReason.FAULT, words))
    figures, _ = report(tmp_path / "all")
    titles = {each["patient"]: each["advice"][0]["title"] for each in figures["patients"]}
    assert titles.pop("old") == titles["other"] == "Look into the fault"
    assert titles["radio"] == "Move the dongle nearer the headset"
    assert len(set(titles.values())) == len(FaultKind)
    assert titles["radio"] in inspected(tmp_path / "all/radio.session", capsys)


def test_an_output_that_may_have_stayed_on_comes_first_even_days_later(
    save, report, tmp_path, capsys
):
    stuck = ended_by(StopReason.WITHDRAWN, "suspended", FaultKind.WITHDRAWN, output_may_be_on=True)
    path = save("all/stuck.session", 6, patient="z", change=stuck)
    for days_ago in range(5):
        save(f"all/{days_ago}.session", days_ago, patient="z", answers={"pain": 1})
    save("all/pain.session", patient="a", answers={"pain": 2})
    figures, page = report(tmp_path / "all")
    assert [actions(each)[0] for each in figures["patients"]] == ["switch_off", "call"]
    assert "switch the stimulator off" in page.text
    assert "MAY HAVE STAYED ON" in inspected(path, capsys).splitlines()[1]


@pytest.mark.parametrize("kind", [FaultKind.WITHDRAWN, None], ids=["typed", "older log"])
def test_a_session_ended_by_a_new_order_is_no_fault(save, report, capsys, kind):
    path = save("a.session", change=ended_by(StopReason.WITHDRAWN, "a new prescription", kind))
    figures, _ = report(path)
    assert (figures["faults"], actions(figures)) == ([], ["nothing"])
    assert "(not a fault)" in inspected(path, capsys)


def test_sore_skin_in_fitting_is_shown_but_is_no_session(cued, save, report, tmp_path, capsys):
    def fitting(decision):
        return replace(decision, cue=replace(decision.cue, phase=Phase.FITTING))

    save("week/1.session", 1, answers={"skin": 0, "pain": 0})
    entries = [*map(with_decisions(fitting), cued[1][:20]), Entry(NOTHING, stop_reason="stopped")]
    path = save("week/0.session", entries=entries, answers={"skin": 2})
    figures, page = report(tmp_path / "week")
    assert [each["kind"] for each in figures["sessions"]] == ["therapy", "fitting"]
    assert figures["adherence"]["sessions_done"] == figures["dose"]["sessions"] == 1
    assert (figures["answers"]["skin"], actions(figures)) == ([1, 0, 1], ["call"])
    assert f"Reported sore on {date.today()}" in page.text
    assert "skin: sore" in inspected(path, capsys)
    assert actions(report(path)[0]) == ["call"]


def test_weaker_is_shown_with_what_was_left_from_earlier(cued, save, report, capsys):
    entries = [*cued[1][:-1], replace(cued[1][-1], notices=(Notice.WEAKER,))]
    therapy = replace(cued[0].header.therapy, strength=0.8)
    path = save("a.session", entries=entries, therapy=therapy)
    figures, page = report(path)
    assert figures["dose"]["lowest_strength"] == pytest.approx(0.7)
    assert "as far as 70% of the prescribed current" in page.text
    assert "began at 80% of the prescribed current, and ended at 70%" in inspected(path, capsys)
    assert "review_dose" in actions(report(save("b.session", therapy=therapy))[0])


def test_the_parts_of_a_session_count_as_one(cued, save, report, tmp_path):
    session, entries = cued
    blank = [replace(each, samples_uv=NOTHING) for each in entries]
    ends = [
        n for n, e in enumerate(blank) for d in e.decisions if d.ended and d.ended.label == "move"
    ]
    cut = ends[4] + 1
    first = [*blank[:cut], Entry(NOTHING, stop_reason=StopReason.STOPPED)]
    remainder = replace(session.header.dose, trials_per_session=7)
    save("week/a.session", 2, entries=first, answers={"pain": 1})
    save("week/b.session", 2, entries=blank[cut:], dose=remainder, answers={"pain": 0})
    save("week/c.session", 1, entries=first)
    save("week/d.session", 0, entries=blank[cut:], dose=remainder)  # another day, so no remainder
    figures, _ = report(tmp_path / "week")
    assert [each["part"] for each in figures["sessions"]] == [1, 2, 1, 1]
    kept = figures["adherence"]
    assert (kept["sessions_done"], kept["sessions_complete"]) == (3, 1)
    assert (figures["dose"]["sessions"], figures["answers"]["pain"]) == (3, [0, 1, 0])


def test_names_stay_text(cued, save, report):
    evil = "<script>alert(1)</script>$\\x$&amp;\"'"
    last = replace(cued[1][-1], fault=evil)
    change = with_decisions(lambda each: replace(each, problems={evil: evil}))
    path = save("<b onclick=x>.session", entries=[*cued[1][:99], last], change=change, patient=evil)
    _, page = report(path)
    assert page.text.count(evil) >= 4
    assert "<b onclick=x>.session" in page.text
    assert "script" not in page.tags
    assert not any(b"<script" in base64.b64decode(link.partition(",")[2]) for link in page.links)


def test_a_blinded_page_does_not_depend_on_the_eeg_or_the_allocation(cued, save, report):
    """The two groups' logs differ only there, so nothing on the page can tell them apart."""
    seen = []
    for allocation, sign in ((b"one", 1), (b"other", 0)):
        entries = [replace(each, samples_uv=sign * each.samples_uv) for each in cued[1]]
        figures, page = report(save("b.session", entries=entries, allocation=allocation))
        figures["sessions"][0].pop("started_at")
        seen.append((figures, re.sub(r"\d\d:\d\d", "", page.text), page.links))
    assert seen[0] == seen[1]
    assert "Blinded study" in seen[0][1]


def test_the_page_never_replaces_another_file(cued, report, tmp_path, sim_edf):
    assert "volition biomarkers" in report(sim_edf, status=2)[0]["error"]
    (tmp_path / "r.html").write_text("<!doctype html>notes")
    assert "would be lost" in report(cued[0].path, status=2)[0]["error"]
    assert (tmp_path / "r.html").read_text() == "<!doctype html>notes"


def test_a_trend_is_called_only_when_it_is_there():
    def changes(values):
        series = {
            str(measure): {date(2026, 3, n + 1): [value] for n, value in enumerate(column)}
            for measure, column in enumerate(values.T)
        }
        return [(each.change, each.per_week) for each in trends_in(series)]

    rng = np.random.default_rng(0)
    rising, noise = changes(rng.normal(size=(14, 2)) + np.outer(np.arange(14), (1, 0)))
    assert rising == ("rising", pytest.approx(7, abs=1))
    assert noise[0] == "unclear"
    assert changes(np.arange(4.0)[:, None])[0][0] == "too few days"
    fooled = [any(c != "unclear" for c, _ in changes(rng.normal(size=(10, 8)))) for _ in range(40)]
    assert np.mean(fooled) <= 0.1
