"""What a daemon that is killed leaves behind, and what the next start or `apctl restore` makes of it."""

import errno
import fcntl
import json
import os
import shutil
from dataclasses import asdict

import pytest

from apctl.daemon.apply import applier
from apctl.daemon.apply.lock import RadioTaken
from apctl.daemon.apply.restore import restore
from apctl.daemon.listen.monitor_claim import claim_monitor
from apctl.dot11.edca import ACS, DEFAULT_AP_EDCA, DEFAULT_EDCA, Ac, windows_of, with_windows
from apctl.errors import ApctlError, InputError
from tests.daemon.applier_rig import AP_WIDE, MONITORS, WIDE, with_be
from tests.hostapd.standin import OPERATOR_EDCA, Client, edit

OPERATOR = OPERATOR_EDCA


def run_restore(site, iface="wlan0"):
    """As the systemd unit runs it: with none of the daemon's options."""
    options = site.options(hostapd_dir=site.state_dir / "none", hostapd_config=None)
    return restore(iface, options, site.radio.open)


def test_a_kill_before_any_one_write_leaves_enough_on_disk(build):
    site = build("wlan0", "guest", monitor=None)
    netdevs, moments = [site.radio.netdev(bss) for bss in site.hostapd.bssids], []

    def note():
        (path,) = site.saved
        moments.append((path.read_text(), site.hostapd.wmm.stored, [dict(each.queues) for each in netdevs]))

    site.hostapd.before_set = site.radio.before_queue_write = note
    site.steer(with_be(127, 127, 2048), edit(AP_WIDE, Ac.VI, cwmax=63))
    site.calm()
    site.kill()
    site.hostapd.before_set = site.radio.before_queue_write = lambda: None
    assert len(moments) == 2 * (4 + 3 + 1)
    for state, stored, queues in moments:
        (site.state_dir / "wlan0.json").write_text(state)
        site.hostapd.wmm.load(stored)
        for netdev, held in zip(netdevs, queues, strict=True):
            netdev.queues = held
        assert run_restore(site)
        assert (site.advertised, site.saved) == (OPERATOR, [])
        for netdev, found in zip(netdevs, (DEFAULT_AP_EDCA, DEFAULT_EDCA), strict=True):
            assert all(params == found[ac] for ac, params in netdev.queues.items())


@MONITORS
def test_the_next_start_restores_and_never_adopts_its_own_values(build, monitor):
    site = build(monitor=monitor)
    site.steer(WIDE, AP_WIDE)
    client = Client(site.hostapd.wmm, "wlan0")
    site.kill()
    site.hostapd.remove_bss("wlan0")  # even under a new socket
    site.hostapd.add_bss("wlan0")
    assert site.start().calm() == client.hear_all() == OPERATOR
    assert site.queue("wlan0") == DEFAULT_AP_EDCA[Ac.BE]


def test_a_hand_change_while_apctl_was_dead_is_kept(site):
    site.steer(WIDE)
    site.hostapd.set_by_hand("wmm_ac_be_cwmin", 5)
    assert site.start().calm() == with_be(31, 63)


def test_a_reload_while_apctl_was_dead_is_kept_without_any_beacon(site):
    site.steer(WIDE)
    site.kill()
    site.hostapd.configure(with_be(15, 1023, 640))
    site.hostapd.sighup()
    assert run_restore(site)
    assert site.advertised == with_be(15, 1023, 640)


def test_saved_state_is_void_once_its_hostapd_has_ended(site):
    site.steer(WIDE, AP_WIDE)
    site.kill()
    state = json.loads(site.saved[0].read_text())
    state["process"]["start_ticks"] -= 1  # the stand-in's pid is an earlier process's
    site.saved[0].write_text(json.dumps(state))
    site.hostapd.end()
    site.hostapd.configure(WIDE)  # the operator has made apctl's choice their own
    site.hostapd.start()
    site.hostapd.commands.clear()
    site.radio.queue_writes.clear()
    assert site.start().calm() == WIDE
    assert site.hostapd.sets == site.radio.queue_writes == []


def leave_version_1(site):
    """What apctl 0.1.0 left when it was killed with all its windows at 127."""
    site.kill()
    site.hostapd.wmm.load(with_windows(OPERATOR, windows_of(WIDE)))
    stat = site.hostapd.path().stat()
    state = {
        "version": 1,
        "iface": "wlan0",
        "hostapd": {"socket": str(site.hostapd.path()), "inode": stat.st_ino, "made_ns": stat.st_mtime_ns},
        "operator": {ac.name: asdict(OPERATOR[ac]) for ac in ACS},
        "possible": {ac.name: {"cwmin": [127], "cwmax": [127]} for ac in ACS},
    }
    (site.state_dir / "phy0.json").write_text(json.dumps(state))


@pytest.mark.parametrize("iface", ["wlan0", "guest"])
@pytest.mark.parametrize("by", ["restore", "run"])
def test_a_version_1_file_still_restores(build, by, iface):
    site = build("wlan0", "guest")
    leave_version_1(site)
    client = Client(site.hostapd.wmm, "guest")
    assert run_restore(site, iface) if by == "restore" else site.start(iface).calm()
    assert (client.hear_all(), site.saved, site.radio.queue_writes) == (OPERATOR, [], [])


def test_a_version_1_file_does_not_undo_a_restart_with_new_values(build):
    site = build(monitor=None)
    leave_version_1(site)
    site.hostapd.end()
    site.hostapd.configure(with_be(15, 1023))
    site.hostapd.start()
    assert site.start().calm() == with_be(15, 1023)


def test_a_daemon_of_0_1_0_that_still_runs_keeps_its_radio(site):
    leave_version_1(site)
    with (site.state_dir / "phy0.lock").open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        with pytest.raises(RadioTaken):
            site.start()
        with pytest.raises(ApctlError, match="apctl is running"):
            run_restore(site)


def test_each_daemon_of_a_phy_has_its_own_monitor_and_restore_removes_only_those_left_behind(site):
    site.kill()
    with site.radio.open() as radio:
        claim = radio, radio.find("wlan0"), site.state_dir, None
        with claim_monitor(*claim) as running:
            with claim_monitor(*claim) as killed:
                assert (running.ensure(), killed.ensure()) == ("apctl0", "apctl0-1")
            assert not run_restore(site)
            assert [each.name for each in radio.interfaces()] == ["wlan0", "apctl0"]


def test_a_full_disk_stops_steering_but_not_restoring(site, monkeypatch):
    def no_space(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    site.steer(with_be(63, 63))
    monkeypatch.setattr(applier, "SUSPEND_AFTER_FULL_DISK_S", 3600)
    monkeypatch.setattr(os, "fsync", no_space)
    site.ask(WIDE, AP_WIDE)
    site.until_problem("No space left")
    site.until(lambda view: not view.steering)
    assert (site.advertised, site.radio.queue_writes) == (OPERATOR, [])
    assert {edca[Ac.BK] for edca in site.hostapd.wmm.history} == {OPERATOR[Ac.BK]}
    assert {path.suffix for path in site.state_dir.iterdir()} == {".lock"}


def test_a_dry_run_touches_neither_the_radio_nor_the_saved_state(build):
    site = build("wlan0", "guest", version=(2, 12))
    site.steer(WIDE, AP_WIDE)
    before = site.saved[0].read_bytes(), site.hostapd.sets, list(site.radio.queue_writes)
    site.start(dry_run=True).ask(with_be(63, 63))
    assert site.until(lambda view: view.source).operator.clients == OPERATOR
    site.hostapd.kill()
    site.until_problem("not listening")
    assert site.applier.finish()
    assert (site.saved[0].read_bytes(), site.hostapd.sets, site.radio.queue_writes) == before


def test_a_bad_state_file_is_named_and_kept(site):
    site.steer(with_be(63, 63), AP_WIDE)
    (path,) = site.saved
    sound = path.read_text()
    swaps = [('"cwmin": 31', f'"cwmin": {cw}') for cw in (30, 1023, 31.0)]
    swaps += [('"txop_us": 3008', '"txop_us": 3009'), ('["BE"]', '["XX"]'), ('"iface": "', '"iface": "../')]
    corrupt = ["", sound[:100], "[" * 50_000, "[]", *(sound.replace(*swap) for swap in swaps)]
    for text, fault in [
        *((text, "is corrupt") for text in corrupt),
        ('{"version": 3}', "has format version 3"),
    ]:
        path.write_text(text)
        with pytest.raises(InputError, match=f"wlan0.json {fault}.*Restart hostapd"):
            site.start()
        assert path.read_text() == text
    shutil.move(path, path.with_name("wlan1.json"))
    site.start()  # another radio's is no bar
