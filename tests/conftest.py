import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

pytest_plugins = ["sim_files", "rigs.device_rig"]

os.environ["ORT_DISABLE_TELEMETRY"] = "1"
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")

# `make check` leaves these out, and any test that starts the command in a process. They install,
# train networks, drive a browser or run in real time.
SLOW = """
    exporters/model/test_engines.py exporters/session
    models/decoders/test_gru.py models/decoders/test_networks.py
    hw/sources/test_brainflow_source.py hw/sources/test_cyton.py hw/sources/test_lsl_source.py
    runtime/guard/test_faults.py runtime/guard/test_whole_chain.py
    runtime/screen runtime/service/test_serve.py
    systemd tools
    test_arm.py test_docs.py test_fuzz.py test_packaging.py
"""


@pytest.hookimpl(tryfirst=True)  # before `-m` selects
def pytest_collection_modifyitems(items):
    slow = [Path(__file__).parent / name for name in SLOW.split()]
    for item in items:
        if "volition" in item.fixturenames or any(map(item.path.is_relative_to, slow)):
            item.add_marker(pytest.mark.slow)


def fail_if_skipped_in_ci(report):
    if os.environ.get("CI") == "true" and report.skipped and not hasattr(report, "wasxfail"):
        report.outcome = "failed"
        report.longrepr = f"nothing may skip in CI. {report.longrepr[-1]}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return fail_if_skipped_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return fail_if_skipped_in_ci((yield))


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("VOLITION_DATA", default)).resolve()
    if not (folder / "eegmmidb").is_dir():
        pytest.skip(f"no real recordings in {folder}: set VOLITION_DATA")
    return folder


@pytest.fixture(scope="session")
def volition(tmp_path_factory):
    """Runs the command in a real process, by default in a scratch folder."""
    scratch = tmp_path_factory.mktemp("cwd")

    def run(*args, cwd=None, check=True, **options):
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
        command = [sys.executable, "-m", "volition", *map(str, args)]
        done = subprocess.run(command, cwd=cwd or scratch, **options)
        if check and done.returncode:
            pytest.fail(f"{' '.join(command[2:])} gave status {done.returncode}:\n{done.stderr}")
        return done

    return run
