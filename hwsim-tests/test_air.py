"""Frames that anyone in range could send."""

import time

from apctl.dot11.edca import ACS
from testbed.access_point import OPERATOR
from testbed.air import with_radiotap
from testbed.daemon import windows_in

# A WMM parameter element's body, with a parameter set count, and exponents 1 and 1 with AIFSN 2 in every AC.
FORGED_WMM = "0050f2020101 {:02x}00 02110000 22110000 42110000 62110000"


def test_forged_beacons_cannot_change_what_is_restored(ap, network, daemon):
    from scapy.layers.dot11 import Dot11, Dot11Beacon, Dot11Elt  # slow, so only the guest that needs it pays

    # Clients believe it too, and would keep its values if hostapd's count came to rest on this one.
    count = network.air.beacon().wmm[0] - 1 & 15
    forged = bytes(
        Dot11(addr1="ff:ff:ff:ff:ff:ff", addr2=ap.bssid, addr3=ap.bssid)
        / Dot11Beacon(beacon_interval=100, cap="ESS+short-slot")
        / Dot11Elt(ID="SSID", info=b"wlan0")
        / Dot11Elt(ID=221, info=bytes.fromhex(FORGED_WMM.format(count)))
    )
    with network.air.listen() as listener:
        for _ in range(100):  # five for each real one
            network.air.inject(with_radiotap(forged))
            time.sleep(0.02)
        really_advertised = {beacon.windows for beacon in listener.beacons()}

    status = daemon.wait_until(lambda status: status["counters"]["foreign_beacons"] >= 100, "hear them all")
    assert windows_in(status["operator"]) == OPERATOR
    assert all(windows[ac].cwmin >= OPERATOR[ac].cwmin for windows in really_advertised for ac in ACS)
    network.assert_clean_exit(daemon)


def test_only_associated_stations_steer(bed, ap, network):
    """The same crowd twice: what differs is whether its addresses are associated."""
    network.clients.disconnect()
    daemon = bed.daemon("wlan0", "--monitor", bed.air(ap).interface)  # no counter would bring its own up
    daemon.wait_until(lambda status: status["associated"] == 0, "see that no one is associated")
    network.crowd.start()
    daemon.wait_until(lambda status: status["counters"]["captured"] > 300, "hear the crowd")
    assert network.air.windows_seen(30) == {OPERATOR}
    assert daemon.status()["ac"]["BE"]["stations"] == 0

    network.crowd.close()  # hostapd answers a stranger's data with a deauthentication
    network.clients.reconnect()
    network.crowd.start()
    network.wait_steered()
    network.assert_clean_exit(daemon)
