"""The monitor fails, the interface is not what apctl needs, or there is more than one of something."""

from apctl.dot11.edca import Ac
from testbed.access_point import OPERATOR
from testbed.crowd import Crowd, senders
from testbed.daemon import APCTL, saved_states, windows_in
from testbed.network import Network
from testbed.programs import run


def test_the_monitor_interface_vanishes(ap, network, daemon):
    run("iw", "dev", daemon.status()["monitor"], "del")
    daemon.wait_for_log("is not available")
    captured = daemon.wait_until(lambda status: status["monitor"], "make it again")["counters"]["captured"]
    daemon.wait_until(lambda status: status["counters"]["captured"] > captured + 100, "hear the crowd")
    network.wait_steered()
    network.assert_clean_exit(daemon)


def test_a_monitor_hears_no_own_beacons_and_then_nothing(bed):
    """On another radio, the AP's beacons look like anyone's, so hostapd's config file has to serve."""
    ap = bed.access_point(channel=6)  # no monitor can be tuned away from channel 1
    network, monitor = bed.network(ap), bed.air(ap)
    daemon = bed.daemon("wlan0", "--monitor", monitor.interface)
    network.crowd.start()
    network.wait_steered()
    status = daemon.status()
    assert status["source"] == "config"
    assert windows_in(status["operator"]) == OPERATOR

    monitor.tune(11)
    status = daemon.wait_until(lambda status: status["listening"] == "counters", "do without the monitor")
    assert "shows none of the packets" in status["listening_reason"]
    daemon.wait_until(lambda now: now["t"] > status["t"] + 1 and now["state"] == "controlling", "steer on")

    monitor.tune(ap.channel)
    daemon.wait_until(lambda status: status["listening"] == "frames", "listen again")
    network.wait_steered()
    network.assert_clean_exit(daemon)
    monitor.beacon()  # it was given, so it is not removed


def test_the_interface_is_not_an_ap_and_then_has_wmm_off(bed):
    ap = bed.access_point(start=False, wmm_enabled=0)
    daemon = bed.daemon("wlan0")
    daemon.wait_for_state("waiting", "not an access point")
    assert ap.radio.interfaces() == {"wlan0"}

    ap.start()
    daemon.wait_for_state("waiting", "WMM")
    assert not saved_states()
    assert daemon.stop() == 0
    assert bed.air(ap).beacon().edca is None
    assert ap.radio.interfaces() == {"wlan0"}


def test_an_interface_that_is_not_wireless_is_refused(bed):
    assert "lo" in run(APCTL, "run", "lo", status=2).stderr
    assert not saved_states()


def test_the_bsss_of_a_radio_are_controlled_as_one(bed):
    ap = bed.access_point("wlan0", "guests")
    air = bed.air(ap)
    home, guests = bed.clients(ap, count=3), bed.clients(ap, count=3, ssid="guests")
    elsewhere = dict.fromkeys(guests.addresses, ap.bssids["guests"])
    crowd = bed.own(Crowd(air, [senders(home.addresses + guests.addresses)], elsewhere))
    networks = [Network(ap, air, clients, crowd) for clients in (home, guests)]

    daemon = bed.daemon("wlan0")
    crowd.start()
    status = daemon.wait_until(lambda status: status["ac"]["BE"]["stations"] == 6, "count both BSSs' clients")
    assert set(status["bssids"]) == set(ap.bssids.values())
    for network in networks:
        network.wait_steered()

    assert "already" in run(APCTL, "run", "guests", status=1).stderr
    assert daemon.status()["state"] == "controlling"
    networks[0].assert_clean_exit(daemon)
    guests.wait_for_windows(OPERATOR)
    assert air.beacon(ap.bssids["guests"]).windows == OPERATOR


def test_two_radios_run_side_by_side(bed, network, daemon):
    other = bed.network(bed.access_point("wlan1", channel=11))
    other_daemon = bed.daemon("wlan1")
    other_daemon.wait_for_state("idle")
    assert other.air.beacon().windows == OPERATOR
    assert "-i" in run(APCTL, "status", status=2).stderr

    other.crowd.start()
    other.wait_steered()
    network.assert_clean_exit(daemon)
    assert other.air.beacon().windows[Ac.BE] != OPERATOR[Ac.BE]
    other.assert_clean_exit(other_daemon)
