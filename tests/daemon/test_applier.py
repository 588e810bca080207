"""The applier and hostapd: what is advertised, whose values they are, and how they come back."""

import logging
import os
import subprocess
from contextlib import ExitStack

import pytest

from apctl.config import DaemonOptions
from apctl.daemon.apply import connection, in_force, update
from apctl.daemon.apply.lock import RadioTaken
from apctl.daemon.apply.start import open_applier
from apctl.daemon.listen.own_beacons import OwnBeacons
from apctl.dot11.edca import DEFAULT_EDCA, Ac, AcParams, ParameterSet
from apctl.hostapd.control import is_stale
from apctl.radio.poller import Poller
from tests.daemon.applier_rig import AP_WIDE, MONITORS, WIDE, Site, with_be
from tests.daemon.waiting import wait_for
from tests.hostapd.standin import FIRST_BSSID, OPERATOR_EDCA, RADIOTAP_RECEIVED, Client, beacon_frame, edit
from tests.radio.standin import ETSI, FakeRadio, Station

OPERATOR = OPERATOR_EDCA


def test_each_change_is_one_log_line_and_the_operators_values_return(site, caplog):
    site.steer(with_be(127, 127, 2048), AP_WIDE)
    assert site.calm() == OPERATOR
    assert [record.message for record in caplog.records if record.levelno >= logging.INFO] == [
        "wlan0: BE 7/63 -> 127/127, BE TXOP 0 -> 2048 us, AP's BE 15/63 -> 31/63, AP's BE AIFSN 3 -> 2, "
        "AP's BE TXOP 0 -> 4096 us: it is crowded (expected gain 25%)",
        "wlan0: restored BE 127/127 -> 7/63, BE TXOP 2048 -> 0 us, AP's BE 31/63 -> 15/63, "
        "AP's BE AIFSN 2 -> 3, AP's BE TXOP 4096 -> 0 us: it is quiet",
    ]


@pytest.mark.parametrize(("version", "monitor"), [((2, 10), "beacons"), ((2, 12), None)])
def test_a_hand_change_becomes_the_value_to_restore(build, version, monitor):
    site = build(monitor=monitor, version=version)
    site.steer(WIDE)
    site.hostapd.set_by_hand("wmm_ac_be_cwmin", 5)
    site.hostapd.set_by_hand("wmm_ac_be_txop_limit", 10)
    site.until_in_force(WIDE)
    assert site.calm() == with_be(31, 63, 320)


@MONITORS
def test_a_reload_with_new_values_is_followed_and_steering_goes_on(build, monitor):
    site = build(monitor=monitor)
    site.steer(WIDE)
    site.hostapd.configure(with_be(15, 1023, 640))
    site.hostapd.sighup()
    site.until_in_force(WIDE)
    assert site.calm() == with_be(15, 1023, 640)


def test_an_outdated_request_does_not_undo_a_hand_change_in_an_ac_that_it_left_alone(site):
    site.steer(with_be(127, 127))
    site.ask(with_be(127, 127), basis=site.applier.view.basis)
    sets = site.hostapd.sets
    site.hostapd.set_by_hand("wmm_ac_vo_cwmin", 3)
    site.until(lambda view: view.operator.clients != OPERATOR)
    site.step()
    assert site.hostapd.sets == sets


def test_a_reload_is_announced_to_the_bsses_that_hostapd_does_not_tell(build):
    site = build("wlan0", "guest")
    site.steer(WIDE)
    client = Client(site.hostapd.wmm, "guest")
    site.hostapd.sighup()
    assert site.calm() == client.hear_all() == OPERATOR


def test_a_reload_that_nothing_shows_is_overwritten_in_time(build, monkeypatch):
    site = build(monitor=None)
    site.steer(WIDE)
    site.hostapd.sighup()
    monkeypatch.setattr(update, "REASSERT_PERIOD_S", 0.05)
    site.until_in_force(WIDE)
    assert (site.applier.view.source, site.applier.view.changes) == ("config", 1)


@pytest.mark.parametrize("monitor", ["beacons", "no beacons"])
def test_forged_beacons_cannot_change_what_is_restored(build, monitor):
    site = build(monitor=monitor)
    site.also_heard = [RADIOTAP_RECEIVED + beacon_frame(FIRST_BSSID, edca) for edca in (None, DEFAULT_EDCA)]
    site.steer(WIDE)
    assert site.calm() == OPERATOR
    assert site.beacons.foreign > 0


def test_what_was_set_by_hand_while_the_monitor_was_down_is_seen_when_it_comes_up(build):
    site = build(monitor=None)
    site.hostapd.set_by_hand("wmm_ac_be_cwmin", 5)
    assert site.step().operator.clients == OPERATOR
    site.monitor = "beacons"
    site.steer(WIDE)
    site.monitor = None
    assert site.calm() == with_be(31, 63)


def test_a_driver_that_shows_no_beacons_is_waited_for_only_once(build, monkeypatch):
    site = build(monitor="no beacons")
    site.until(lambda view: view.operator)
    site.monitor = None
    site.step()
    monkeypatch.setattr(in_force, "MIN_BEACON_WAIT_S", 3600)
    site.monitor = "no beacons"
    site.steer(WIDE)
    assert site.calm() == OPERATOR


def test_with_no_file_only_a_beacon_can_tell_the_operators_values(build):
    site = build(monitor=None)
    site.hostapd.config.unlink()
    site.ask(WIDE)
    assert site.until_problem("no beacon of this radio has been captured, and cannot read").needs_beacons
    site.monitor = "no beacons"
    site.until(lambda view: not view.needs_beacons)
    assert site.hostapd.sets == []
    site.monitor = "beacons"
    site.until(lambda view: view.operator)
    site.monitor = None
    site.steer(WIDE)
    assert site.calm() == OPERATOR


def test_hostapd_may_start_late_and_be_killed(site):
    site.hostapd.end()
    site.until_problem("not listening")
    site.hostapd.start()
    site.steer(WIDE)
    site.hostapd.kill()
    assert not site.until_problem("not listening").steering
    assert not site.saved
    site.hostapd.configure(with_be(15, 1023))
    site.hostapd.start()
    site.steer(WIDE)
    assert site.calm() == with_be(15, 1023)


def test_a_new_process_of_the_real_hostapd_has_none_of_apctls_values(need, socket_dir, caplog):
    caplog.set_level(logging.INFO)
    (socket_dir / "ap.conf").write_text(
        f"interface=ap0\ndriver=none\nctrl_interface={socket_dir}\nwmm_enabled=1\n"
    )

    def start_hostapd():
        process = subprocess.Popen([need("hostapd"), socket_dir / "ap.conf"], stdout=subprocess.DEVNULL)
        stack.enter_context(process)
        stack.callback(process.terminate)
        wait_for(lambda: not is_stale(socket_dir / "ap0"))
        return process

    radio, options = (
        FakeRadio(("ap0",)),
        DaemonOptions(hostapd_dir=socket_dir, state_dir=socket_dir / "state"),
    )
    with ExitStack() as stack:
        interface = stack.enter_context(radio.open()).find("ap0")
        applier = stack.enter_context(
            open_applier("ap0", interface, options, radio.open, OwnBeacons())
        ).applier
        stack.callback(applier.connection.close)
        first = start_hostapd()
        applier.request = applier.request._replace(parameters=ParameterSet(WIDE))
        wait_for(lambda: applier.step() or applier.view.steering)
        first.terminate()
        first.wait()
        start_hostapd()
        applier.request = applier.request._replace(parameters=None)
        applier.step()
        assert (applier.view.steering, applier.view.changes) == (False, 1)
        assert "hostapd has ended, and apctl's values with it" in caplog.text


@MONITORS
@pytest.mark.parametrize("bsses", [("wlan0",), ("wlan0", "guest")])
def test_a_new_socket_with_the_old_values_does_not_make_them_the_operators(build, bsses, monitor):
    """As when an SSID is edited on OpenWrt. apctl looks in between, and finds that socket gone."""
    site = build(*bsses, monitor=monitor)
    site.steer(WIDE)
    for bss in bsses:
        site.hostapd.remove_bss(bss)
        site.step()
        site.hostapd.add_bss(bss)
        assert site.until_in_force(WIDE).operator.clients == OPERATOR
    clients = [Client(site.hostapd.wmm, bss) for bss in bsses]
    assert {site.calm(), *(client.hear_all() for client in clients)} == {OPERATOR}


def test_a_further_bss_whose_socket_was_made_anew_is_still_told_and_heard(build):
    site = build("wlan0", "guest")
    site.steer(WIDE)
    site.hostapd.remove_bss("guest")
    site.hostapd.add_bss("guest")
    client = Client(site.hostapd.wmm, "guest")
    assert site.calm() == client.hear_all() == OPERATOR
    wait_for(lambda: site.hostapd.attached("guest"))


def test_when_its_own_bss_is_deleted_the_others_get_the_operators_values_back(build):
    site = build("wlan0", "guest")
    site.steer(WIDE)
    site.hostapd.remove_bss("wlan0")
    site.until_problem("not listening for wlan0")
    assert (site.advertised, site.saved) == (OPERATOR, [])


@MONITORS
def test_a_radio_that_the_same_hostapd_brings_up_anew_has_its_files_values(build, monitor):
    """As after OpenWrt's `wifi down` and `wifi up`, with one of apctl's own choices now in the file."""
    site = build(monitor=monitor)
    site.steer(WIDE)
    site.hostapd.end()
    assert not site.until_problem("not listening").steering
    site.hostapd.configure(with_be(127, 1023))
    site.hostapd.start()
    assert site.calm() == with_be(127, 1023)


def test_a_disabled_hostapd_gets_the_operators_values_back(site):
    site.steer(WIDE)
    site.hostapd.state = "DISABLED"
    site.until(lambda view: not view.steering)
    assert "DISABLED" in site.applier.view.problem
    assert site.hostapd.wmm.stored == OPERATOR
    site.hostapd.state = "ENABLED"
    site.until_in_force(WIDE)


def test_events_make_the_applier_look_sooner(site, monkeypatch):
    monkeypatch.setattr(connection, "STATUS_PERIOD_S", 3600)
    site.until(lambda _: site.hostapd.attached("wlan0"))
    site.hostapd.freq_mhz = 2437
    site.hostapd.event("AP-STA-CONNECTED 02:aa:00:00:00:01")
    site.hostapd.event("AP-CSA-FINISHED freq=2437 dfs=0")
    assert site.until(lambda view: view.status.freq_mhz == 2437).station_events == 1


def test_a_write_during_a_channel_switch_is_not_believed(site):
    site.until(lambda view: view.operator)
    client = Client(site.hostapd.wmm, "wlan0")
    site.hostapd.wmm.switching_channel = True
    site.ask(WIDE)
    site.until(lambda view: view.write_failures)
    site.hostapd.wmm.switching_channel = False
    site.until(lambda _: client.hear_all() == WIDE)
    assert site.calm() == OPERATOR


def test_the_limits_of_a_new_channel_are_honoured_and_not_taken_for_the_operators(site):
    site.steer(with_be(3, 3, 8000))
    site.radio.rules[5180] = ETSI
    site.hostapd.freq_mhz = 5180
    site.hostapd.wmm.limits = tuple(AcParams(*rule[:3], rule[3] // 32 * 32) for rule in ETSI[::-1])
    site.hostapd.wmm.rebuild()
    view = site.until(lambda _: site.hostapd.wmm.stored == with_be(15, 1023, 5984))
    assert (view.operator.clients, view.setup.operator.clients[Ac.BE]) == (OPERATOR, DEFAULT_EDCA[Ac.BE])
    site.calm()
    assert site.hostapd.wmm.stored == OPERATOR


def test_a_change_of_country_is_followed_although_hostapd_neither_tells_nor_applies_it(site):
    site.steer(with_be(3, 3, 8000), edit(AP_WIDE, Ac.BE, cwmin=3, txop_us=8000))
    site.radio.change_regulation({2412: ETSI})
    site.until_in_force(with_be(15, 1023, 5984))
    assert site.queue("wlan0") == AcParams(15, 63, 3, 5984)
    site.radio.change_regulation({})
    site.until_in_force(with_be(3, 3, 8000))
    assert site.calm() == OPERATOR


@pytest.mark.parametrize("fault", ["late", "lost", "cut"])
def test_a_bad_reply_in_mid_update_is_made_good(site, fault):
    site.hostapd.faults.extend([None, None, fault])
    site.steer(WIDE)
    assert site.applier.view.write_failures > 0
    site.hostapd.faults.extend([None, fault])
    assert site.calm() == OPERATOR


def test_a_hostapd_without_set_is_left_in_peace(site):
    site.hostapd.unknown.add("SET")
    site.ask(WIDE, AP_WIDE)
    site.until_problem("no SET command")
    site.until(lambda view: not view.steering)
    assert len(site.hostapd.sets) == 1


def test_a_jailed_hostapd_is_steered_on_every_bss(build):
    site = build("wlan0", "guest")
    site.hostapd.jailed = True
    client = Client(site.hostapd.wmm, "guest")
    site.steer(WIDE)
    assert client.hear_all() == WIDE
    site.kill()
    assert sorted(os.listdir(site.hostapd.directory)) == ["guest", "wlan0"]


@pytest.mark.parametrize(
    ("options", "reply_bytes"),
    [
        ({}, 4096),
        ({}, 150),
        ({"links": {"wlan0": 1, "iot": 2}}, 4096),
        ({"version": (2, 12), "mbssid": True}, 4096),
    ],
    ids=["plain", "cut status", "links other than 0", "mbssid"],
)
def test_the_clients_of_every_bss_get_each_update(build, options, reply_bytes):
    site = build("wlan0", "guest", "iot", **options)
    site.hostapd.reply_bytes = reply_bytes
    clients = [Client(site.hostapd.wmm, bss) for bss in site.hostapd.bssids]
    site.start("guest").steer(WIDE)
    assert ({client.hear_all() for client in clients}, site.applier.view.unsteered) == ({WIDE}, set())
    site.start("wlan0").calm()
    assert {client.hear_all() for client in clients} == {OPERATOR}


def test_bsses_that_cannot_be_told_are_left_out_and_named(build, caplog):
    site = build("wlan0", "guest", version=(2, 12))
    first, other = (Client(site.hostapd.wmm, bss) for bss in site.hostapd.bssids)
    assert site.until(lambda view: view.setup).setup.unsteered == {site.hostapd.bssids["guest"]}
    site.steer(WIDE)
    assert (first.hear_all(), other.hear_all()) == (WIDE, OPERATOR)
    site.hostapd.event("AP-STA-CONNECTED 02:aa:00:00:00:01 auth_alg=open", "guest")
    assert site.calm() == first.hear_all() == other.hear_all() == OPERATOR
    assert caplog.text.count("the clients of guest keep the values that they joined with") == 1
    assert caplog.text.count("apctl's values stay with 02:aa:00:00:00:01 on guest") == 1
    site.hostapd.event("AP-STA-DISCONNECTED 02:aa:00:00:00:01", "guest")
    site.until(lambda view: len(view.left_out) == 1)


def test_a_multi_link_client_is_counted_under_its_address_on_the_link(build):
    site = build(links={"wlan0": 1})
    device, plain, elsewhere, on_link = range(0x02AA00000001, 0x02AA00000005)
    site.radio.netdev("wlan0").stations = {address: Station() for address in (device, plain, elsewhere)}
    site.hostapd.unknown.clear()
    links = "peer_addr[1]=02:aa:00:00:00:04\npeer_addr[2]=02:aa:00:00:00:09\n"
    site.hostapd.stations = {
        "02:aa:00:00:00:01": "02:aa:00:00:00:01\n" + links,
        "02:aa:00:00:00:02": "02:aa:00:00:00:02\nflags=[AUTH][ASSOC]\n",
    }
    view = site.until(lambda view: view.bsses)
    with site.radio.open() as radio:
        poller = Poller(site.radio.open, radio.find("wlan0"))
    poller.watch(view.bsses, view.status.freq_mhz)
    poller.start()
    try:
        assert set(wait_for(poller.take)[0].counters.stations) == {on_link, plain}
    finally:
        poller.stop()


def test_two_radios_of_one_phy_have_a_daemon_each_and_a_radio_has_only_one(build):
    radio = FakeRadio(("phy0.0-ap0", "phy0.0-ap1", "phy0.1-ap0"))
    low, high = build("phy0.0-ap0", "phy0.0-ap1", radio=radio), build("phy0.1-ap0", radio=radio)
    low.steer(WIDE, AP_WIDE)
    high.steer(with_be(63, 63))
    assert high.queue("phy0.1-ap0") is None
    with pytest.raises(RadioTaken, match="already running on phy0"):
        Site(low.hostapd, low.state_dir, radio=radio).start("phy0.0-ap1")
    high.start().until(lambda view: not view.steering)
    assert (low.advertised, high.advertised, len(low.saved)) == (WIDE, OPERATOR, 1)
    assert low.start().calm() == OPERATOR


def test_of_two_daemons_that_start_before_hostapd_one_steers_and_the_other_takes_over(build):
    first = build("wlan0", "guest")
    with ExitStack() as stack:
        second = Site(first.hostapd, first.state_dir, radio=first.radio)
        stack.callback(second.kill)
        second.start("guest").ask(with_be(63, 63))
        second.until_problem("already running")
        first.steer(WIDE)
        assert "already running" in second.step().problem
        first.kill()
        assert second.calm() == OPERATOR


def test_a_bss_without_a_socket_is_named(build):
    site = build("wlan0", "guest")
    site.hostapd.path("guest").unlink()
    site.ask(WIDE)
    site.until_problem("guest has no control socket")
    assert site.hostapd.sets == []


def test_a_window_that_clients_reject_is_named(build):
    site = build(edca=with_be(0, 63))
    site.ask(WIDE)
    site.until_problem("cwmin of 0")
    assert site.hostapd.sets == []


def test_wmm_off_is_said_and_nothing_is_written(site):
    site.hostapd.wmm_enabled = False
    site.ask(WIDE, AP_WIDE)
    site.until_problem("WMM is off")
    assert site.hostapd.sets == site.radio.queue_writes == []


def test_a_stopped_hostapd_finds_the_restore_in_its_queue(site):
    site.steer(with_be(127, 127, 2048), AP_WIDE)
    client = Client(site.hostapd.wmm, "wlan0")
    site.hostapd.stopped = True
    site.until_problem("does not answer")
    assert not site.applier.finish()
    assert site.saved
    assert site.queue("wlan0") == AcParams(15, 63, 3, 0)
    site.hostapd.stopped = False
    wait_for(lambda: site.advertised == OPERATOR)
    assert client.hear_all() == OPERATOR
