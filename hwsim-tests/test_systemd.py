"""systemd/apctl@.service under a real systemd, with all its hardening in force."""

import shutil
from contextlib import closing
from http.client import HTTPConnection

import pytest

from testbed.daemon import APCTL
from testbed.programs import run
from testbed.router import install_apctl
from testbed.systemd import SYSTEMD, UNIT, Systemd
from testbed.waiting import PATIENCE_S, wait_for_value, wait_until

SERVICE = "apctl@wlan0.service"
WATCHDOG_S = 3
METRICS = "127.0.0.1:9580"  # in the testbed's own network namespace
NOBODY = "65534"


@pytest.fixture(autouse=True)
def _needs_systemd():
    if not SYSTEMD.exists():
        pytest.skip("needs systemd")


def boot(bed, apctl, overrides=""):
    """systemd, running hostapd.service. Returns it and the network."""
    ap = bed.access_point(start=False)
    units = {
        "hostapd.service": f"[Service]\nExecStart={shutil.which('hostapd')} {ap.config}\n",
        "apctl@.service.d/test.conf": f"[Service]\nRestart=no\n{overrides}",
    }
    systemd = bed.own(Systemd(bed.folder, apctl, units))
    systemd.wait_booted()
    systemd.run("systemctl", "start", "hostapd.service")
    return systemd, bed.network(ap)


def test_systemd_analyze_rates_it_ok_or_better():
    verdict = run("systemd-analyze", "security", "--offline=true", UNIT).stdout.splitlines()[-1]
    assert {"OK", "SAFE", "PERFECT"} & set(verdict.split()), verdict


def test_status_line_journal_fields_reload_and_shutdown_order(bed):
    pytest.importorskip("systemd.journal", reason="needs systemd-python")
    config = bed.folder / "apctl.toml"
    config.write_text("")
    systemd, network = boot(
        bed, APCTL, f'Environment="APCTL_OPTIONS=--config {config} --metrics {METRICS}"\n'
    )
    systemd.run("systemctl", "start", SERVICE)
    network.crowd.start()
    network.wait_steered()

    wait_until(lambda: systemd.show(SERVICE, "StatusText"), "a status", lambda text: "backlogged" in text)
    assert systemd.run("hostapd_cli", "-p", "/run/apctl", "-i", "wlan0", "ping").stdout == "PONG\n"
    with closing(HTTPConnection(METRICS, timeout=PATIENCE_S)) as scraper:
        scraper.request("GET", "/metrics")
        assert b"apctl_" in scraper.getresponse().read()
    entries = systemd.journal("APCTL_IFACE=wlan0")
    change = next(entry for entry in entries if "APCTL_GAIN" in entry)
    assert float(change["APCTL_GAIN"]) > 0
    assert change["APCTL_REASON"] in change["MESSAGE"]
    assert "BE" in change["APCTL_WINDOWS"]

    pid = systemd.show(SERVICE, "MainPID")
    config.write_text("[ac.BE]\nexclude = true\n")
    systemd.run("systemctl", "reload", SERVICE)
    network.wait_restored()
    config.write_text("")
    systemd.run("systemctl", "reload", SERVICE)
    network.wait_steered()
    assert systemd.show(SERVICE, "MainPID") == pid

    systemd.run("systemctl", "stop", "hostapd.service", SERVICE)
    assert any("restored BE" in entry["MESSAGE"] for entry in systemd.journal("APCTL_IFACE=wlan0")[-3:])
    assert systemd.show(SERVICE, "Result") == "success"


def test_sigkill_is_followed_by_a_restore_and_a_restart(bed):
    systemd, network = boot(bed, APCTL, "Restart=on-failure\nRestartSec=2s\n")
    systemd.run("systemctl", "start", SERVICE)
    network.crowd.start()
    network.wait_steered()

    systemd.run("systemctl", "kill", "--kill-whom=main", "--signal=KILL", SERVICE)
    wait_for_value(lambda: systemd.show(SERVICE, "SubState"), "auto-restart", SERVICE)
    network.assert_left_as_found()
    network.wait_steered()
    assert systemd.show(SERVICE, "NRestarts") == "1"


def test_watchdog_without_systemd_python(bed):
    systemd, network = boot(bed, install_apctl(bed.folder), f"WatchdogSec={WATCHDOG_S}s\n")
    systemd.run("systemctl", "start", SERVICE)
    network.crowd.start()
    network.wait_steered()
    network.air.windows_seen(beacons=12 * WATCHDOG_S)
    assert systemd.show(SERVICE, "ActiveState") == "active"
    assert any("BE 7/31 -> " in entry["MESSAGE"] for entry in systemd.journal(f"_SYSTEMD_UNIT={SERVICE}"))

    systemd.run("systemctl", "kill", "--kill-whom=main", "--signal=STOP", SERVICE)
    wait_for_value(lambda: systemd.show(SERVICE, "ActiveState"), "failed", SERVICE)
    assert systemd.show(SERVICE, "Result") == "watchdog"
    network.assert_left_as_found()


def test_a_socket_group_works_with_the_documented_capabilities(bed):
    overrides = f'Environment="APCTL_OPTIONS=--socket-group {NOBODY}"\n'
    systemd, _ = boot(bed, APCTL, overrides + "CapabilityBoundingSet=CAP_CHOWN CAP_DAC_OVERRIDE\n")
    systemd.run("systemctl", "start", SERVICE)

    def ping(group):
        user = ["setpriv", "--reuid", NOBODY, "--regid", group, "--clear-groups"]
        return systemd.run(
            *user, "hostapd_cli", "-p", "/run/apctl", "-i", "wlan0", "ping", status=None
        ).stdout

    assert ping(NOBODY) == "PONG\n"
    assert "PONG" not in ping("65533")
