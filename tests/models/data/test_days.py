"""Telling which recordings share a day."""

from dataclasses import replace
from datetime import date

import pytest

from volition.errors import InputError
from volition.exporters.session.edf import edf_bytes
from volition.hw.simulation.patient import Patient
from volition.models.data.days import with_days
from volition.models.data.recording import simulate_recording
from volition.models.formats.read import read_recording

SHORT = simulate_recording(Patient(), 12, ("C3",), 100)
MONDAY, TUESDAY = date(2026, 3, 2), date(2026, 3, 3)


def days(names, dates=(None, None), told=None):
    pairs = zip(names, dates, strict=True)
    return [
        e.day for e in with_days([replace(SHORT, name=n, recorded_on=d) for n, d in pairs], told)
    ]


@pytest.mark.parametrize(
    ("names", "found"),
    [
        (("P1/day08-2.fif", "P1/day9.fif"), ["day 8", "day 9"]),
        (("day08-1.fif", "Day_8-2.fif"), [None, None]),
        (("day1/a.edf", "day1/day2.edf"), ["day 1", "day 2"]),
        (("sub-1_ses-01_eeg.edf", "sub-1_ses-02_eeg.edf"), ["ses-01", "ses-02"]),
        (("monday1.edf", "monday2.edf"), [None, None]),
        (("day1.edf", "other.edf"), [None, None]),
    ],
)
def test_names_tell_when_dates_do_not(names, found):
    assert days(names) == days(names, (MONDAY, MONDAY)) == found


def test_dates_outrank_names_and_the_user_outranks_both():
    names, dates = ("day1.edf", "day2.edf"), (MONDAY, TUESDAY)
    assert days(names, dates) == ["2026-03-02", "2026-03-03"]
    assert days(names, dates, ("a", "a")) == ["a", "a"]
    with pytest.raises(InputError, match="one for each"):
        days(names, dates, ("a",))


@pytest.mark.parametrize(
    ("stated", "found"), [(b"02.03.26", MONDAY), (b"01.01.85", None), (b"31.02.xx", None)]
)
def test_an_edf_gives_its_date_unless_that_is_a_stock_one(stated, found, tmp_path):
    content = edf_bytes(SHORT)
    (tmp_path / "a.edf").write_bytes(content[:168] + stated + content[176:])
    assert read_recording(tmp_path / "a.edf").recorded_on == found
