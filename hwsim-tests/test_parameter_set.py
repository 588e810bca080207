"""The real daemon and pipeline choose a TXOP limit and the AP's queues, and all of it comes back."""

import signal
from dataclasses import asdict, replace

from apctl.dot11.edca import Ac
from apctl.sim.scenario import Flow
from testbed.access_point import CONTROL_FOLDER, OPERATOR_EDCA
from testbed.crowd import PACKET_BYTES
from testbed.daemon import APCTL
from testbed.driver import DriverCrowd, uploaders
from testbed.network import Network
from testbed.programs import run
from testbed.waiting import wait_for_value, wait_until


def near_and_far(addresses):
    """Slow stations' long uploads hold up a fast one, and the downloads."""
    upload, download = (
        Flow(packet_bytes=PACKET_BYTES),
        Flow(packet_bytes=PACKET_BYTES, window_bytes=64_000, downlink=True),
    )
    return [
        replace(uploaders(addresses[:3]), flows=(upload,), loss=0),
        replace(uploaders(addresses[3:5]), flows=(upload,), loss=0, rate_mbps=19.5, ampdu=2),
        replace(uploaders(addresses[5:]), flows=(download,), loss=0, rate_mbps=19.5, ampdu=2),
    ]


def wait_all_steered(network, daemon):
    """Until the beacon and a client have a TXOP limit, the AP's driver other queues, and the status both."""

    def look():
        status = daemon.status()
        told = [(status[key] or {}).get("BE") for key in ("in_force", "ap_in_force")]
        sides = network.air.beacon().edca, network.clients.edca(), network.ap.driver.edca()
        return *(edca[Ac.BE] for edca in sides), told

    def steered(seen):
        beacon, client, queue, told = seen
        changed = beacon.txop_us != OPERATOR_EDCA[Ac.BE].txop_us and queue != network.ap.own_queues[Ac.BE]
        return changed and client == beacon and told == [asdict(beacon), asdict(queue)]

    wait_until(look, "a TXOP limit, and other queues at the AP", steered)


def test_all_is_restored_after_hostapd_restarts_after_sigkill_and_after_sigterm(bed):
    """With hostapd's socket in a folder below the usual one, and a driver that shows no beacons."""
    ap = bed.access_point(channel=6, ctrl_interface=CONTROL_FOLDER / "phy0")
    air, monitor, clients = bed.air(ap), bed.air(ap), bed.clients(ap, count=8)
    crowd = bed.own(DriverCrowd(ap, air, monitor, near_and_far(clients.addresses), "mt7915"))
    network = Network(ap, air, clients, crowd)
    daemon = bed.daemon("wlan0", "--monitor", monitor.interface)
    crowd.start()
    wait_all_steered(network, daemon)
    daemon.wait_for_log("BE TXOP 0 -> ")
    assert daemon.status()["source"] == "config"

    ap.hostapd.stop(signal.SIGKILL)  # the kernel keeps the queues
    wait_for_value(ap.driver.edca, ap.own_queues, "the AP's queues")
    crowd.close()
    ap.start()
    clients.reconnect()
    daemon.wait_until(lambda status: status["operator"] and not status["steering"], "find the new hostapd")
    network.assert_left_as_found()
    crowd.start()
    wait_all_steered(network, daemon)

    daemon.stop(signal.SIGKILL)
    assert air.beacon().edca != OPERATOR_EDCA and ap.driver.edca() != ap.own_queues
    run(APCTL, "restore", "wlan0")
    network.assert_left_as_found()

    daemon = bed.daemon("wlan0", "--monitor", monitor.interface)
    wait_all_steered(network, daemon)
    network.assert_clean_exit(daemon)
