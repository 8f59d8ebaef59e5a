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

# What `make check` runs, less any test that starts the command in a process. All else is marked
# slow, so that a new test which trains, installs or runs in real time cannot lengthen it unnoticed.
QUICK = """
    test_layers.py test_released.py
    hw/test_electrodes.py hw/sources/test_cyton_packets.py hw/stimulators/test_stimulator_codecs.py
    runtime/signal runtime/core runtime/orders runtime/guard/test_rules.py
    runtime/device/test_rules.py runtime/service/test_visit.py
    models/data models/formats models/biomarkers models/training/test_trigger_tuning.py
    exporters/model/test_bundle.py
"""


def is_quick(path):
    return any(path.is_relative_to(Path(__file__).parent / name) for name in QUICK.split())


def pytest_ignore_collect(collection_path, config):
    """Merely importing the slow files would load torch and the like."""
    if config.option.markexpr == "not slow" and collection_path.match("test_*.py"):
        return not is_quick(collection_path) or None
    return None


@pytest.hookimpl(tryfirst=True)  # before `-m` selects
def pytest_collection_modifyitems(items):
    for item in items:
        if "volition" in item.fixturenames or not is_quick(item.path):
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
