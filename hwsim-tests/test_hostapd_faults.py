"""hostapd comes, goes and changes under a daemon that is steering."""

import signal
from dataclasses import replace

import pytest

from apctl.dot11.edca import Ac, Window, windows_of
from testbed.access_point import OPERATOR_EDCA, channel_mhz
from testbed.daemon import windows_in
from testbed.programs import run
from testbed.waiting import wait_until

# What the operator has since put into hostapd's configuration file.
EDITED_EDCA = tuple(replace(params, cwmax=2 * params.cwmax + 1) for params in OPERATOR_EDCA)
EDITED = windows_of(EDITED_EDCA)


def test_hostapd_starts_after_apctl(bed):
    ap = bed.access_point(start=False)
    daemon = bed.daemon("wlan0")
    daemon.wait_for_state("waiting", "hostapd")

    ap.start()
    network = bed.network(ap)
    network.crowd.start()
    network.wait_steered()
    network.assert_clean_exit(daemon)


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL], ids=lambda ending: ending.name)
def test_hostapd_ends_and_restarts_with_other_values(ap, network, daemon, ending):
    ap.hostapd.stop(ending)
    daemon.wait_for_state("waiting")
    if ending == signal.SIGTERM:  # OpenWrt's `wifi down` and `wifi up` also make the interface anew
        run("iw", "dev", ap.interface, "del")
        ap.radio.add_interface(ap.interface, address=ap.bssid)

    ap.configure(EDITED_EDCA)
    ap.start()
    network.clients.reconnect()
    daemon.wait_until(lambda status: windows_in(status["operator"]) == EDITED, "learn the new values")
    network.wait_steered(EDITED)
    network.assert_clean_exit(daemon, EDITED)


def test_hostapd_is_frozen_when_congestion_ends(ap, network, daemon):
    ap.hostapd.send(signal.SIGSTOP)
    network.crowd.close()
    daemon.wait_for_state("waiting", "hostapd")

    ap.hostapd.send(signal.SIGCONT)
    network.wait_restored()
    network.crowd.start()
    network.wait_steered()
    network.assert_clean_exit(daemon)


def test_sighup_makes_hostapd_forget_the_windows(ap, network, daemon):
    ap.configure(EDITED_EDCA)
    ap.hostapd.send(signal.SIGHUP)
    daemon.wait_until(lambda status: windows_in(status["operator"]) == EDITED, "learn the new values")
    network.clients.reconnect()
    network.wait_steered(EDITED)
    network.assert_clean_exit(daemon, EDITED)


def test_reload_keeps_the_windows_which_are_still_not_the_operators(ap, network, daemon):
    ap.do("RELOAD")
    network.clients.reconnect()
    network.wait_steered()
    network.assert_clean_exit(daemon)


def test_hostapd_is_disabled_and_enabled(ap, network, daemon):
    ap.do("DISABLE")
    daemon.wait_for_state("waiting")

    ap.do("ENABLE")
    network.clients.reconnect()
    daemon.wait_for_state("controlling")
    network.wait_steered()
    network.assert_clean_exit(daemon)


def test_hostapd_switches_channel(ap, network, daemon):
    ap.do(f"CHAN_SWITCH 5 {channel_mhz(6)}")
    wait_until(ap.hostapd.log, "the switch", lambda log: "AP-CSA-FINISHED" in log)
    network.air.tune(6)
    daemon.wait_until(lambda status: status["freq_mhz"] == channel_mhz(6), "follow")

    network.crowd.close()
    network.wait_restored()
    network.crowd.start()
    network.wait_steered()
    network.assert_clean_exit(daemon)


def test_values_set_by_hand_become_the_ones_to_restore(ap, network, daemon):
    """One in the AC that apctl is steering, and one in an AC that it leaves alone."""
    ap.do("SET wmm_ac_be_cwmin 2")
    ap.do("SET wmm_ac_vi_cwmax 6")
    by_hand = list(windows_of(OPERATOR_EDCA))
    by_hand[Ac.BE] = Window(3, by_hand[Ac.BE].cwmax)
    by_hand[Ac.VI] = Window(by_hand[Ac.VI].cwmin, 63)
    operator = tuple(by_hand)

    daemon.wait_until(lambda status: windows_in(status["operator"]) == operator, "adopt the values")
    network.wait_steered(operator)
    network.assert_clean_exit(daemon, operator)
