import os
import tempfile
from pathlib import Path
from urllib.parse import quote

import pytest

from testbed.bed import Bed
from testbed.isolation import isolate, why_unavailable

LOG_LINES_SHOWN = 40


@pytest.fixture(scope="session")
def hwsim():
    if reason := why_unavailable():
        pytest.skip(f"{reason}; hwsim-tests/run.py runs these tests in a guest instead")
    isolate()


@pytest.fixture
def bed(hwsim):
    # Not tmp_path: sockets are made here, and their paths must be short.
    with tempfile.TemporaryDirectory(prefix="bed-") as folder, Bed(Path(folder)) as bed:
        yield bed


@pytest.fixture
def ap(bed):
    """hostapd on wlan0, advertising the OPERATOR windows."""
    return bed.access_point()


@pytest.fixture
def network(bed, ap):
    """The AP with associated clients, whose crowd is still quiet."""
    return bed.network(ap)


@pytest.fixture
def daemon(bed, network):
    """`apctl run wlan0`, with the crowd sending and apctl's windows in force."""
    daemon = bed.daemon("wlan0")
    network.crowd.start()
    network.wait_steered()
    return daemon


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and os.environ.get("CI") == "true":
        report.outcome = "failed"
        report.longrepr = f"no test may skip in CI: {report.longrepr}"
    if report.failed and report.when != "teardown" and "bed" in item.funcargs:
        for name, log in item.funcargs["bed"].logs().items():
            report.sections.append((name, "\n".join(log.splitlines()[-LOG_LINES_SHOWN:])))
    return report


def pytest_runtestloop(session):
    """Guests that share the suite each take the next test that no other has claimed."""
    claims = os.environ.get("HWSIM_CLAIMS")
    if claims is None or session.testsfailed or session.config.option.collectonly:
        return None
    for item in session.items:
        try:
            Path(claims, quote(item.nodeid, safe="")).mkdir()
        except FileExistsError:
            continue
        # The next item is not known yet. Naming the session keeps its fixtures, and no others.
        item.ihook.pytest_runtest_protocol(item=item, nextitem=session)
        if session.shouldfail or session.shouldstop:
            break
    return True
