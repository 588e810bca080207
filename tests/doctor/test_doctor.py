"""What `apctl doctor` can show with no radio. The hwsim tests run it on a real access point."""

import json
import os
import socket
import subprocess

import pytest

from apctl.config import DaemonOptions
from apctl.doctor import checks, host
from apctl.doctor.air import BUSY_NEIGHBOUR_FRAMES_PER_S, AirSample
from apctl.doctor.finding import CheckResult, ok
from apctl.doctor.host import check_rights
from tests.capture import craft
from tests.hostapd.conftest import socket_dir  # noqa: F401
from tests.hostapd.standin import FakeHostapd
from tests.radio.standin import ETSI, FakeRadio

NO_SUCH_INTERFACE = "apctl-absent"
NEIGHBOUR = 0x02AABBCCDD02


@pytest.fixture
def arguments(tmp_path):
    return ("doctor", NO_SUCH_INTERFACE, "--hostapd-dir", tmp_path, "--state-dir", tmp_path / "state")


def checks_of(result):
    assert result.returncode == 1
    document = json.loads(result.stdout)
    assert document["ready"] is False
    return {check["check"]: check for check in document["checks"]}


def test_each_failed_check_gives_its_fix_and_nothing_is_left_behind(apctl, arguments, tmp_path, checkout):
    checks = checks_of(apctl(*arguments, "--json"))
    assert [checks[name]["result"] for name in ("hostapd", "interface", "frames")] == ["fail", "fail", "skip"]
    assert "ctrl_interface" in checks["hostapd"]["fix"]
    for_people = apctl(*arguments).stdout
    assert for_people.count("FAIL") == for_people.count("fix: ") >= 2
    assert for_people.splitlines()[-1].startswith("Not ready")
    assert list(tmp_path.iterdir()) == []
    manual = (checkout / "docs/commands.md").read_text().split("## doctor")[1].split("\n## ")[0]
    assert [name for name in checks if f"`{name}`" not in manual] == []


def test_a_hostapd_that_does_not_answer_is_told_from_one_that_is_absent(apctl, arguments, tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as stopped:
        stopped.bind(str(tmp_path / NO_SUCH_INTERFACE))
        assert "hung" in checks_of(apctl(*arguments, "--json"))["hostapd"]["fix"]


def test_missing_capabilities_are_named(apctl, arguments, need):
    without = [need("setpriv"), "--bounding-set=-net_raw", "--inh-caps=-net_raw"] * (os.geteuid() == 0)
    result = subprocess.run([*without, *apctl.command, *arguments, "--json"], capture_output=True, text=True)
    assert "CAP_NET_RAW" in checks_of(result)["rights"]["detail"]


def test_a_state_directory_that_cannot_be_made_fails(tmp_path):
    (tmp_path / "file").touch()
    assert check_rights(tmp_path / "file/state").result is CheckResult.FAIL


@pytest.fixture
def findings(socket_dir, monkeypatch):  # noqa: F811
    """Of a radio with two BSSs and no monitor mode."""
    radio = FakeRadio(("wlan0", "guest"))
    radio.has_monitor_mode, radio.rules = False, {2412: ETSI}
    monkeypatch.setattr(checks, "Nl80211", radio.open)
    monkeypatch.setattr(host, "check_rights", lambda _: ok("rights", "the stand-ins need none"))

    def findings(spoil=lambda _: None, **options):
        with FakeHostapd(socket_dir / "hostapd", ("wlan0", "guest"), **options) as hostapd:
            spoil(hostapd)
            places = DaemonOptions(hostapd.directory, hostapd.config, socket_dir / "state")
            with checks.Checks("wlan0", places, 0.1) as each:
                found = {finding.check: finding for finding in each.findings()}
            assert hostapd.sets == radio.queue_writes == []
            return found

    return findings


def test_a_driver_without_a_monitor_is_ready_and_all_the_parameters_are_shown(findings):
    found = findings(lines=["tx_queue_data2_burst=2.0"])
    assert {check: each.result for check, each in found.items() if each.fix} == {"monitor": "warn"}
    assert "BE 7/63, VI 3/31 TXOP 3008 us" in found["wmm"].detail
    assert "BE 15/63 TXOP 2016 us" in found["queues"].detail
    assert "BE 15/1023 TXOP 5984 us" in found["regulation"].detail


def test_what_cannot_be_steered_is_named(findings):
    assert "clients of guest cannot be told" in findings(version=(2, 12))["bsses"].detail
    assert findings(version=(2, 12), mbssid=True)["bsses"].result == "ok"
    assert findings(lambda hostapd: hostapd.path("guest").unlink())["bsses"].result == "fail"
    assert "--hostapd-config" in findings(lambda hostapd: hostapd.config.unlink())["queues"].fix


def hear(*frames, sent=()):
    records = [craft.radiotap() + frame for frame in frames]
    records += [craft.radiotap(tx_flags=bytes(2)) + frame for frame in sent]
    heard = AirSample([craft.AP], freq_mhz=2412)
    heard.add(craft.parse(*records))
    return heard


def of_neighbour(frame):
    return frame.replace(craft.mac(craft.AP), craft.mac(NEIGHBOUR))


def test_silence_and_unheard_clients_only_warn_since_the_counters_will_do():
    assert AirSample([craft.AP], None).check_frames(3, associated=0).result is CheckResult.WARN
    only_beacons = hear(sent=[craft.beacon(craft.wmm())])
    assert only_beacons.check_frames(3, associated=0).result is CheckResult.OK
    assert only_beacons.check_frames(3, associated=2).result is CheckResult.WARN
    assert hear(craft.rts()).check_frames(3, associated=2).result is CheckResult.OK


def test_only_a_beacon_that_the_radio_sent_tells_its_windows():
    assert hear(craft.beacon(craft.wmm())).own_beacon is None
    assert hear(sent=[craft.beacon(craft.wmm())]).own_beacon.edca is not None


def test_neighbours_are_named_as_text_and_busy_ones_warn():
    beacon = of_neighbour(craft.beacon(ssid=b"\x1b[2Jnext door"))
    ours = [craft.qos_data()] * BUSY_NEIGHBOUR_FRAMES_PER_S
    quiet = hear(beacon, *ours).check_neighbours(1)
    assert quiet.result is CheckResult.OK
    assert r'02:aa:bb:cc:dd:02 "\x1b[2Jnext door"' in quiet.detail
    assert hear(beacon, *map(of_neighbour, ours)).check_neighbours(1).result is CheckResult.WARN
