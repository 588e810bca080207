"""The AP's own queues, which can be written but never read."""

import errno
import os

import pytest

from apctl.daemon.apply import queues
from apctl.dot11.edca import ALL_KNOBS, DEFAULT_AP_EDCA, Ac, AcParams, Knob
from apctl.hostapd import conffile
from tests.daemon.applier_rig import AP_WIDE, WIDE
from tests.hostapd.standin import OPERATOR_EDCA, edit
from tests.radio.standin import AP, STATION, Netdev

OPENWRT_BURST = "tx_queue_data2_burst=2.0"
OPENWRTS, HOSTAPDS, MAC80211S = AcParams(15, 63, 3, 2016), AcParams(15, 63, 3, 0), AcParams(15, 1023, 3, 0)
SET_WIPHY = 2


def left_alone(site, why):
    view = site.until(lambda view: view.setup and view.setup.tunable == ALL_KNOBS - {Knob.AP})
    assert view.problem is None
    assert [why in sentence for sentence in view.left_out] == [True]


def edit_file(site, *lines):
    site.hostapd.lines = list(lines)
    site.hostapd.configure(OPERATOR_EDCA)
    os.utime(site.hostapd.config, ns=(0, site.hostapd.path().stat().st_mtime_ns + 1))


def make_anew(site, bss):
    site.hostapd.remove_bss(bss)
    old = next(index for index, netdev in site.radio.netdevs.items() if netdev.name == bss)
    site.radio.netdevs[old + 50] = Netdev(bss, AP, address=site.radio.netdevs.pop(old).address, up=True)
    site.hostapd.add_bss(bss)


def test_every_bss_is_steered_and_gets_its_own_values_back(build):
    site = build("wlan0", "guest", lines=[OPENWRT_BURST])
    assert site.until(lambda view: view.setup).operator.ap[Ac.BE] == OPENWRTS
    assert site.radio.queue_writes == []
    site.steer(OPERATOR_EDCA, AP_WIDE)
    assert site.queue("wlan0") == site.queue("guest") == AP_WIDE[Ac.BE]
    site.calm()
    assert (site.queue("wlan0"), site.queue("guest")) == (OPENWRTS, MAC80211S)
    # Only that AC, and the first BSS last, for the chips that have one set of queues.
    assert site.radio.queue_writes == [("guest", Ac.BE), ("wlan0", Ac.BE)] * 2
    assert site.hostapd.sets == []


def test_an_ac_that_is_no_longer_steered_goes_back_while_another_stays(site):
    site.steer(WIDE, edit(AP_WIDE, Ac.VI, cwmax=63))
    site.steer(WIDE, AP_WIDE)
    assert (site.queue("wlan0", Ac.VI), site.queue("wlan0")) == (DEFAULT_AP_EDCA[Ac.VI], AP_WIDE[Ac.BE])


def test_a_link_gets_them_under_its_own_number(build):
    site = build(links={"wlan0": 2})
    site.steer(WIDE, AP_WIDE)
    site.start().calm()
    assert site.queue("wlan0") == HOSTAPDS


@pytest.mark.parametrize("told", [True, False])
def test_they_are_written_again_after_hostapd_has_overwritten_them(site, monkeypatch, told):
    site.steer(WIDE, AP_WIDE)
    site.radio.netdev("wlan0").queues[Ac.BE] = HOSTAPDS  # as after a radar check
    if told:
        site.hostapd.event("AP-ENABLED ")
    monkeypatch.setattr(queues, "REWRITE_PERIOD_S", 3600 if told else 0.05)
    assert site.until(lambda _: site.queue("wlan0") == AP_WIDE[Ac.BE]).changes == 1


def test_they_outlive_hostapd_and_so_are_put_back_without_it(site):
    site.steer(WIDE, AP_WIDE)
    site.hostapd.kill()
    assert not site.until_problem("not listening").steering
    assert (site.queue("wlan0"), site.saved) == (HOSTAPDS, [])


def test_an_interface_that_is_down_needs_no_restoring(site):
    site.steer(WIDE, AP_WIDE)
    site.radio.netdev("wlan0").up, site.hostapd.state = False, "DISABLED"
    assert site.until(lambda view: not view.steering).write_failures == 0


def test_a_first_bss_that_is_made_anew_has_mac80211s_values_and_not_hostapds(build):
    site = build("wlan0", "guest", lines=[OPENWRT_BURST])
    site.steer(WIDE, AP_WIDE)
    make_anew(site, "wlan0")
    site.until(lambda _: site.queue("wlan0") == AP_WIDE[Ac.BE])
    site.calm()
    assert site.queue("wlan0") == site.queue("guest") == MAC80211S
    left_alone(site.start(), "wlan0 was added to a running radio")  # a new daemon has not seen how


@pytest.mark.parametrize("code", [errno.EOPNOTSUPP, errno.EINVAL, errno.EPERM])
def test_a_refusal_narrows_the_choice_and_is_no_error(site, code):
    site.radio.fails[SET_WIPHY] = code
    site.ask(WIDE, AP_WIDE, site.until(lambda view: view.setup).basis)
    left_alone(site, os.strerror(code))
    view = site.step()
    assert (site.hostapd.sets, view.steering) == ([], False), (
        "the clients' values were chosen to go with them"
    )
    site.ask(WIDE, basis=view.basis)
    assert site.until_in_force(WIDE).write_failures == 0
    assert site.calm() == OPERATOR_EDCA


def test_a_refusal_halfway_takes_back_what_was_accepted(build):
    site = build("wlan0", "guest")
    site.radio.netdev("wlan0").link_id = 1  # which makes the kernel answer EINVAL
    site.ask(WIDE, AP_WIDE)
    left_alone(site, "cannot set the queues of wlan0")
    assert site.queue("guest") == MAC80211S


def test_an_edit_that_the_driver_has_not_had_ends_the_steering_of_them(site):
    site.steer(WIDE, AP_WIDE)
    edit_file(site, OPENWRT_BURST)
    left_alone(site, "edited after it started")
    site.until(lambda _: site.queue("wlan0") == HOSTAPDS)
    left_alone(site.start(), "edited after it started")


def test_a_file_that_is_newer_than_hostapd_is_believed_if_it_sets_none_or_is_openwrts(
    build, monkeypatch, socket_dir
):
    site = build(config=socket_dir / "hostapd-phy0.conf")
    edit_file(site, "wpa_passphrase=another")
    assert site.until(lambda view: view.setup).tunable == ALL_KNOBS
    monkeypatch.setattr(conffile, "OPENWRT_DIRECTORY", socket_dir)
    edit_file(site, OPENWRT_BURST)
    view = site.start(hostapd_config=None).until(lambda view: view.setup)
    assert (view.tunable, view.operator.ap[Ac.BE]) == (ALL_KNOBS, OPENWRTS)


@pytest.mark.parametrize("why", ["cannot read", "uplink shares the radio", "multi-link BSS guest"])
def test_where_they_cannot_be_known_they_are_left_alone(build, why, caplog):
    site = build("wlan0", "guest", links={"guest": 1} if "link BSS" in why else {})
    if why == "cannot read":
        site.hostapd.config.unlink()
    elif "uplink" in why:
        site.radio.netdevs[20] = Netdev("uplink", STATION, up=True)
        site.radio.netdev("wlan0").freq_mhz = site.radio.netdev("uplink").freq_mhz = 2412
    site.ask(WIDE, AP_WIDE)
    left_alone(site, why)
    assert not site.until_in_force(WIDE).ap_known
    assert (site.calm(), site.radio.queue_writes) == (OPERATOR_EDCA, [])
    assert caplog.text.count("the AP's own queues are left alone") == 1
