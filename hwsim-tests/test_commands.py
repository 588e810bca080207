"""What an operator types, against a live daemon."""

import json

import pytest

from testbed.access_point import OPERATOR
from testbed.daemon import APCTL, STATE_FOLDER, saved_states
from testbed.programs import run


def hostapd_cli(command):
    return run("hostapd_cli", "-p", STATE_FOLDER, "-i", "wlan0", command).stdout


def key_values(text):
    return dict(line.split("=", 1) for line in text.splitlines())


def test_status_and_stations_by_apctl_and_by_hostapd_cli(network, daemon):
    addresses = set(network.clients.addresses)
    daemon.wait_until(
        lambda status: status["ac"]["BE"]["stations"] == len(addresses) and status["ac"]["BE"]["p_obs"],
        "measure the whole crowd",
    )
    assert daemon.socket.stat().st_mode & 0o077 == 0

    assert hostapd_cli("ping") == "PONG\n"
    for text in (hostapd_cli("status"), run(APCTL, "status").stdout):
        status = key_values(text)
        assert status["state"] == "controlling"
        assert status["stations[BE]"] == str(len(addresses))
        assert 0 < float(status["p_obs[BE]"]) < 1
        assert 0 < float(status["p_target[BE]"]) < 1
        assert status["operator[BE]"] == "7/31"

    assert {line for line in hostapd_cli("all_sta").splitlines() if "=" not in line} == addresses
    table = run(APCTL, "stations").stdout
    assert all(address in table for address in addresses)
    stations = json.loads(run(APCTL, "stations", "--json").stdout)
    assert {station["mac"] for station in stations} == addresses
    assert sum(station["retries"] for station in stations) > 0
    for station in stations:
        assert station["backlogged"] == ["BE"]
        assert station["rate_mbps"] == 6
        assert station["follows"] is not False
        assert station["airtime_us"] / station["frames"] == pytest.approx(2000, rel=0.1)


def test_pause_restores_and_resume_goes_on(network, daemon):
    run(APCTL, "pause")
    assert network.air.windows_seen(20) == {OPERATOR}
    network.clients.wait_for_windows(OPERATOR)
    assert daemon.status()["state"] == "paused"

    run(APCTL, "resume")
    network.wait_steered()
    network.assert_clean_exit(daemon)


def test_a_dry_run_gives_its_verdict_and_writes_nothing(bed, network):
    with network.air.listen() as listener:
        before = listener.next()
        daemon = bed.daemon("wlan0", "--dry-run")
        network.crowd.start()
        daemon.wait_until(lambda status: status["verdict"]["outcome"] == "helps", "reach a verdict")
        assert daemon.status()["ac"]["BE"]["cwmin"] > 7
        assert not saved_states()
        network.assert_clean_exit(daemon)
        # With the parameter set count, which even a SET of an unchanged value moves.
        assert {beacon.wmm for beacon in listener.beacons()} == {before.wmm}


def doctor(status):
    report = json.loads(run(APCTL, "doctor", "wlan0", "--duration", "1", "--json", status=status).stdout)
    assert report["ready"] == (status == 0)
    return {finding["check"]: finding for finding in report["checks"]}


def test_doctor_passes_a_sound_ap_and_names_its_neighbour(bed, ap, network):
    neighbour = bed.access_point("nextdoor")
    network.crowd.start()
    findings = doctor(status=0)
    assert {finding["result"] for finding in findings.values()} == {"ok"}, findings
    assert "BE 7/31" in findings["wmm"]["detail"]
    assert neighbour.bssid in findings["neighbours"]["detail"]
    network.assert_left_as_found()


def test_doctor_gives_a_fix_for_each_fault(bed):
    bed.access_point(wmm_enabled=0, ctrl_interface=bed.folder / "elsewhere")
    failed = {check: each["fix"] for check, each in doctor(status=1).items() if each["result"] == "fail"}
    assert set(failed) == {"hostapd", "wmm"}
    assert "--hostapd-dir" in failed["hostapd"]
    assert "wmm_enabled=1" in failed["wmm"]
