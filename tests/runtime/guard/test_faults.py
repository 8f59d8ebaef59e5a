"""The fault table's order and outcome. benchmarks/fault_table.py has every cell, with its time."""

import re
from concurrent.futures import ThreadPoolExecutor

import pytest
from rigs.fault_rig import FAULTS, needs_hardware, provoke

pytestmark = pytest.mark.xdist_group("faults")

# A gate is the harder case wherever it applies, since it stays on unless it is told otherwise.
CASES = [("relay", fault) for fault in FAULTS if fault != "electrode error"]
CASES += [("rehastim2", fault) for fault in ("both frozen", "electrode error", "stop switch")]
CASES += [("rehamove3", fault) for fault in ("guard frozen", "serial write stuck")]
CASES += [("gpio", fault) for fault in ("guard killed", "guard frozen")]


@pytest.fixture(scope="module")
def outcomes(request):
    """They mostly sleep, so those that were selected run side by side."""
    items = [each for each in request.session.items if each.module is request.module]
    cases = [(each.callspec.params["kind"], each.callspec.params["fault"]) for each in items]
    with ThreadPoolExecutor(3) as pool:
        yield {case: pool.submit(provoke, *case) for case in cases}


@pytest.mark.parametrize(("kind", "fault"), CASES)
def test_a_fault_ends_the_output_for_good(outcomes, kind, fault):
    outcome = outcomes[kind, fault].result()
    assert outcome.ended
    assert not outcome.came_back
    assert not outcome.violations
    assert outcome.on_at_recovery == needs_hardware(kind, fault)
    assert re.search(FAULTS[fault], outcome.cause)
    if (kind, fault) == ("relay", "serial write stuck"):
        assert "switch it off" in outcome.cause
    elif not (needs_hardware(kind, fault) and fault == "both killed"):
        assert outcome.output_s < float("inf")
