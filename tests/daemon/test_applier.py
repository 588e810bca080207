"""The applier against a stand-in hostapd on real sockets, stepped by the test."""

import errno
import json
import logging
import os
import time
from contextlib import ExitStack

import pytest

from apctl.config import DaemonOptions
from apctl.daemon.apply import applier, connection, in_force
from apctl.daemon.apply.applier import Applier
from apctl.daemon.apply.messages import Request
from apctl.daemon.apply.saved import StateFile
from apctl.daemon.listen.own_beacons import OwnBeacons
from apctl.dot11.edca import Ac, AcParams, ParameterSet, Window, windows_of, with_windows
from apctl.errors import InputError
from apctl.hostapd.ledger import is_valid
from apctl.parse.link import LinkType
from apctl.parse.single import parse_each
from tests.daemon.waiting import wait_for
from tests.hostapd.standin import (
    FIRST_BSSID,
    OPERATOR,
    OPERATOR_EDCA,
    RADIOTAP_RECEIVED,
    Client,
    FakeHostapd,
    beacon_frame,
)
from tests.radio.standin import FakeRadio

WIDE = (Window(127, 127),) * 4


def whole(windows):
    return ParameterSet(with_windows(OPERATOR_EDCA, windows))


def with_be(cwmin, cwmax, windows=OPERATOR):
    return (windows[0], Window(cwmin, cwmax), *windows[2:])


@pytest.fixture(autouse=True)
def quick_timers(monkeypatch, caplog):
    caplog.set_level(logging.INFO)
    monkeypatch.setattr(connection, "STATUS_PERIOD_S", 0.0)
    monkeypatch.setattr(connection, "REPLY_TIMEOUT_S", 0.3)
    monkeypatch.setattr(in_force, "MIN_BEACON_WAIT_S", 0.2)
    for name in ("CONFIRM_WITHIN_S", "FIRST_RETRY_S", "REST_AFTER_FULL_DISK_S", "REASSERT_PERIOD_S"):
        monkeypatch.setattr(applier, name, 0.05)


class Site:
    def __init__(self, hostapd, own_beacons):
        self.hostapd = hostapd
        self.radio = FakeRadio(tuple(hostapd.bssids))
        self.own_beacons = own_beacons
        self.also_heard = []
        self.file = StateFile(hostapd.directory.parent, "phy0")
        self.applier = None

    def start(self, iface="wlan0", dry_run=False):
        """Starts a applier. One that was running is as good as killed."""
        self.close()
        options = DaemonOptions(hostapd_dir=self.hostapd.directory, hostapd_config=self.hostapd.config)
        self.beacons = OwnBeacons()
        file = StateFile(self.hostapd.directory.parent, "phy0")
        self.applier = Applier(
            iface,
            connection.HostapdConnection(iface, 0, options, self.radio.open),
            self.beacons,
            file,
            dry_run,
        )
        return self

    def close(self):
        if self.applier is not None:
            self.applier.link.close()

    def step(self):
        now_s = time.monotonic()
        heard = (self.hostapd.beacons() if self.own_beacons else []) + self.also_heard
        frames = parse_each(LinkType.RADIOTAP, [(0, frame, len(frame)) for frame in heard])
        self.beacons.sift(frames, self.hostapd.bssids.values(), lambda _: now_s)
        self.beacons.listened(now_s)
        self.applier.step()
        return self.applier.view

    def until(self, condition):
        wait_for(lambda: condition(self.step()))
        return self.applier.view

    def until_problem(self, text):
        return self.until(lambda view: text in (view.problem or ""))

    def until_in_force(self, windows):
        self.until(
            lambda view: view.in_force and windows_of(view.in_force.clients) == windows == self.advertised
        )

    def steer(self, windows):
        self.applier.request = Request(whole(windows), "it is crowded", 0.25)
        self.until_in_force(windows)
        for _ in range(3):  # long enough for a beacon to confirm it
            time.sleep(self.applier.link.interval_s)
            self.step()

    def calm(self):
        self.applier.request = Request(None, "it is quiet")
        self.until(lambda view: view.operator and not view.steering)
        assert not self.file.path.exists()
        assert all(map(is_valid, self.hostapd.wmm.history))
        return self.advertised

    @property
    def advertised(self):
        return self.hostapd.wmm.advertised


@pytest.fixture
def build(socket_dir):
    with ExitStack() as stack:

        def build(*bsses, own_beacons=True, **options):
            hostapd = FakeHostapd(socket_dir / "hostapd", bsses or ("wlan0",), interval_tu=10, **options)
            site = Site(stack.enter_context(hostapd), own_beacons)
            stack.callback(site.close)
            return site.start()

        yield build


@pytest.fixture
def site(build):
    return build()


def test_each_change_is_one_log_line_and_the_operators_values_return(site, caplog):
    site.steer(with_be(127, 127))
    assert site.calm() == OPERATOR
    assert [record.message for record in caplog.records if record.levelno == logging.INFO] == [
        "wlan0: BE 7/63 -> 127/127: it is crowded (expected gain 25%)",
        "wlan0: restored BE 127/127 -> 7/63: it is quiet",
    ]


def test_the_state_is_on_disk_before_the_first_set(site):
    on_disk = []
    site.hostapd.before_set = lambda: on_disk.append(site.file.load())
    site.steer(WIDE)
    assert on_disk[0].ledger.operator == OPERATOR_EDCA


@pytest.mark.parametrize("own_beacons", [True, False])
def test_the_next_start_restores_and_never_adopts_its_own_values(build, own_beacons):
    site = build(own_beacons=own_beacons)
    site.steer(WIDE)
    client = Client(site.hostapd.wmm, "wlan0")
    assert site.start().calm() == client.hear() == OPERATOR


def test_a_hand_change_while_apctl_was_dead_is_kept(site):
    site.steer(WIDE)
    site.hostapd.set_by_hand("wmm_ac_be_cwmin", 5)
    assert site.start().calm() == with_be(31, 63)


def test_saved_state_is_void_once_hostapd_has_restarted(site):
    site.steer(WIDE)
    site.hostapd.end()
    site.hostapd.configure(WIDE)  # the operator has made apctl's choice their own
    site.hostapd.start()
    site.hostapd.commands.clear()
    assert site.start().calm() == WIDE
    assert site.hostapd.sets == []


@pytest.mark.parametrize("version", [(2, 10), (2, 12)])
def test_a_hand_change_becomes_the_value_to_restore(build, version):
    site = build(own_beacons=version < (2, 12), version=version)
    site.steer(WIDE)
    site.hostapd.set_by_hand("wmm_ac_be_cwmin", 5)
    site.until_in_force(WIDE)
    assert site.calm() == with_be(31, 63)


@pytest.mark.parametrize("own_beacons", [True, False])
def test_a_reload_with_new_values_is_followed_and_steering_goes_on(build, own_beacons):
    site = build(own_beacons=own_beacons)
    site.steer(WIDE)
    site.hostapd.configure(with_be(15, 1023))
    site.hostapd.sighup()
    site.until_in_force(WIDE)
    assert site.calm() == with_be(15, 1023)


def test_an_outdated_request_does_not_undo_a_hand_change_in_an_ac_that_it_left_alone(site):
    site.steer(with_be(127, 127))
    site.applier.request = Request(whole(with_be(127, 127)), "", basis=site.applier.view.basis)
    sets = site.hostapd.sets
    site.hostapd.set_by_hand("wmm_ac_vo_cwmin", 3)
    site.until(lambda view: view.operator.clients != OPERATOR_EDCA)
    site.step()
    assert site.hostapd.sets == sets


def test_a_reload_is_announced_to_the_bsses_that_hostapd_does_not_tell(build):
    site = build("wlan0", "guest")
    site.steer(WIDE)
    client = Client(site.hostapd.wmm, "guest")
    site.hostapd.sighup()
    assert site.calm() == client.hear() == OPERATOR


def test_a_reload_that_nothing_shows_is_overwritten_in_time(build):
    site = build(own_beacons=False)
    site.steer(WIDE)
    site.hostapd.sighup()
    site.until_in_force(WIDE)
    assert (site.applier.view.source, site.applier.view.changes) == ("config", 1)


@pytest.mark.parametrize("own_beacons", [True, False])
def test_forged_beacons_cannot_change_what_is_restored(build, own_beacons):
    site = build(own_beacons=own_beacons)
    forged = with_windows(OPERATOR_EDCA, (Window(1023, 1023),) * 4)
    site.also_heard = [RADIOTAP_RECEIVED + beacon_frame(FIRST_BSSID, edca) for edca in (None, forged)]
    site.steer(WIDE)
    assert site.calm() == OPERATOR
    assert site.beacons.foreign > 0


def test_with_no_source_for_the_operators_values_nothing_is_written(build):
    site = build(own_beacons=False)
    site.hostapd.config.unlink()
    site.applier.request = Request(whole(WIDE), "")
    site.until_problem("own beacons are not captured, and cannot read")
    assert site.hostapd.sets == []


def test_hostapd_may_start_late_and_be_killed(site):
    site.hostapd.end()
    site.until_problem("not listening")
    site.hostapd.start()
    site.steer(WIDE)
    site.hostapd.kill()
    assert not site.until_problem("not listening").steering
    assert not site.file.path.exists()
    site.hostapd.configure(with_be(15, 1023))
    site.hostapd.start()
    site.steer(WIDE)
    assert site.calm() == with_be(15, 1023)


def test_a_disabled_hostapd_gets_the_operators_values_back(site):
    site.steer(WIDE)
    site.hostapd.state = "DISABLED"
    site.until(lambda view: not view.steering)
    assert "DISABLED" in site.applier.view.problem
    assert tuple(site.hostapd.wmm.stored) == OPERATOR
    site.hostapd.state = "ENABLED"
    site.until_in_force(WIDE)


def test_events_make_the_applier_look_sooner(site, monkeypatch):
    monkeypatch.setattr(connection, "STATUS_PERIOD_S", 3600)
    site.until(lambda _: "ATTACH" in site.hostapd.commands)
    site.hostapd.freq_mhz = 2437
    site.hostapd.event("AP-STA-CONNECTED 02:aa:00:00:00:01")
    site.hostapd.event("AP-CSA-FINISHED freq=2437 dfs=0")
    site.until(lambda view: view.status.freq_mhz == 2437)
    assert site.applier.link.station_events == 1


def test_a_write_during_a_channel_switch_is_not_believed(site):
    site.until(lambda view: view.operator)
    client = Client(site.hostapd.wmm, "wlan0")
    site.hostapd.wmm.switching_channel = True
    site.applier.request = Request(whole(WIDE), "")
    site.until(lambda view: view.write_failures)
    site.hostapd.wmm.switching_channel = False
    site.until(lambda _: client.hear() == WIDE)
    assert site.calm() == OPERATOR


def test_the_floors_of_a_new_channel_are_honoured_and_not_taken_for_the_operators(site):
    site.steer(with_be(3, 3))
    floors = (Window(15, 511), Window(15, 63), Window(3, 15), Window(1, 7))
    site.radio.rules[5180] = [(*window, 2, 6000) for window in floors[::-1]]
    site.hostapd.freq_mhz, site.hostapd.wmm.floors = 5180, floors
    site.hostapd.wmm.rebuild()
    site.until_in_force(with_be(15, 63))
    site.calm()
    assert tuple(site.hostapd.wmm.stored) == OPERATOR


@pytest.mark.parametrize("fault", ["late", "lost", "cut"])
def test_a_bad_reply_in_mid_update_is_made_good(site, fault):
    site.hostapd.faults.extend([None, None, fault])
    site.steer(WIDE)
    assert site.applier.view.write_failures > 0
    site.hostapd.faults.extend([None, fault])
    assert site.calm() == OPERATOR


def test_a_hostapd_without_set_is_left_in_peace(site):
    site.hostapd.unknown.add("SET")
    site.applier.request = Request(whole(WIDE), "")
    site.until_problem("no SET command")
    site.until(lambda view: not view.steering)
    assert len(site.hostapd.sets) == 1


def test_a_jailed_hostapd_is_steered_on_every_bss(build):
    site = build("wlan0", "guest")
    site.hostapd.jailed = True
    client = Client(site.hostapd.wmm, "guest")
    site.steer(WIDE)
    assert client.hear() == WIDE
    site.close()
    assert sorted(os.listdir(site.hostapd.directory)) == ["guest", "wlan0"]


@pytest.mark.parametrize(("suffix", "reply_bytes"), [("", 4096), ("_link1", 4096), ("", 150)])
def test_the_clients_of_every_bss_get_each_update(build, suffix, reply_bytes):
    site = build("wlan0", "guest", "iot", suffix=suffix)
    site.hostapd.reply_bytes = reply_bytes
    clients = [Client(site.hostapd.wmm, bss) for bss in site.hostapd.bssids]
    site.start("guest").steer(WIDE)
    assert {client.hear() for client in clients} == {WIDE}
    site.start("wlan0").calm()
    assert {client.hear() for client in clients} == {OPERATOR}


def test_several_bsses_are_not_steered_where_some_clients_would_never_hear_of_it(build):
    site = build("wlan0", "guest", version=(2, 12))
    site.applier.request = Request(whole(WIDE), "")
    site.until_problem("only its first BSS")
    assert set(site.hostapd.wmm.history) == {OPERATOR}


def test_a_bss_without_a_socket_is_named(build):
    site = build("wlan0", "guest")
    site.hostapd.path("guest").unlink()
    site.applier.request = Request(whole(WIDE), "")
    site.until_problem("guest has no control socket")
    assert site.hostapd.sets == []


def test_a_window_that_clients_reject_is_named(build):
    site = build(windows=with_be(0, 63))
    site.applier.request = Request(whole(WIDE), "")
    site.until_problem("cwmin of 0")
    assert site.hostapd.sets == []


def test_the_aps_own_queues_are_read_from_hostapds_file(site):
    with site.hostapd.config.open("a") as file:
        file.write("tx_queue_data2_cwmax=1023\ntx_queue_data2_burst=2.0\ntx_queue_data0_aifs=2\n")
    ap_edca = site.until(lambda view: view.operator).operator.ap
    assert (ap_edca[Ac.BE], ap_edca[Ac.VO].aifsn) == (AcParams(15, 1023, 3, 2000), 2)


def test_wmm_off_is_said_and_nothing_is_written(site):
    site.hostapd.wmm_enabled = False
    site.applier.request = Request(whole(WIDE), "")
    site.until_problem("WMM is off")
    assert site.hostapd.sets == []


def test_a_full_disk_stops_steering_but_not_restoring(site, monkeypatch):
    def no_space(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    site.steer(with_be(63, 63))
    monkeypatch.setattr(applier, "REST_AFTER_FULL_DISK_S", 3600)
    monkeypatch.setattr(os, "fsync", no_space)
    site.applier.request = Request(whole(WIDE), "")
    site.until_problem("No space left")
    site.until(lambda view: not view.steering)
    assert site.advertised == OPERATOR
    assert not any(127 in window for windows in site.hostapd.wmm.history for window in windows)
    assert list(site.file.path.parent.glob("phy0*")) == []


def test_a_dry_run_touches_neither_hostapd_nor_the_saved_state(site):
    site.steer(WIDE)
    saved, sets = site.file.path.read_bytes(), site.hostapd.sets
    site.start(dry_run=True).applier.request = Request(whole(with_be(63, 63)), "")
    assert site.until(lambda view: view.source).operator.clients == OPERATOR_EDCA
    site.applier.leave()
    assert (site.file.path.read_bytes(), site.hostapd.sets) == (saved, sets)


def test_a_stopped_hostapd_finds_the_restore_in_its_queue(site):
    site.steer(WIDE)
    client = Client(site.hostapd.wmm, "wlan0")
    site.hostapd.stopped = True
    site.until_problem("does not answer")
    assert not site.applier.leave()
    assert site.file.path.exists()
    site.hostapd.stopped = False
    wait_for(lambda: site.advertised == OPERATOR)
    assert client.hear() == OPERATOR


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: "", "is corrupt"),
        (lambda text: text[:100], "is corrupt"),
        (lambda text: "[" * 50_000, "is corrupt"),
        (lambda text: "[]", "is corrupt"),
        (lambda text: text.replace('"cwmin": 31', '"cwmin": 30'), "is corrupt"),
        (lambda text: text.replace('"cwmin": 31', '"cwmin": 1023'), "is corrupt"),
        (lambda text: text.replace('"cwmin": 31', '"cwmin": 31.0'), "is corrupt"),
        (lambda text: json.dumps({"version": 2}), "has format version 2"),
    ],
)
def test_a_bad_state_file_is_named_and_kept(site, spoil, message):
    site.steer(with_be(63, 63))
    site.file.path.write_text(spoil(site.file.path.read_text()))
    with pytest.raises(InputError, match=f"phy0.json {message}.*Restart hostapd"):
        site.start()
    assert site.file.path.exists()
