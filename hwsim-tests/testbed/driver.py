"""A crowd that apctl hears only as a real AP's driver would pass it on.

hwsim's monitor has none of a real driver's quirks, and mac80211 writes the radiotap header of an injected
frame itself. So the monitor that apctl is given here is tuned away, and `tc` turns what is sent on it into
what it receives, byte for byte. The same traffic goes through the AP's radio, for the kernel to count.
"""

import socket
from collections.abc import Sequence

from apctl.dot11.address import parse_mac
from apctl.dot11.frames import OWN_TX, QOS_DATA, Frames
from apctl.sim import pcap
from apctl.sim.scenario import MONITORS, Flow, Stations
from testbed.access_point import AccessPoint, channel_mhz
from testbed.air import Air
from testbed.crowd import PACKET_BYTES, Crowd, Packet
from testbed.programs import run

DEAD_CHANNEL = 11
EXPERIMENTAL_ETHERTYPE = bytes.fromhex("88b5")
MAC_OVERHEAD_BYTES = 38
DOWNLINK, MONITOR = 1, 2  # outlets, after the crowd's own


def uploaders(addresses: Sequence[str]) -> Stations:
    """TCP at the slowest 802.11n rate, in A-MPDUs that lose a frame now and then."""
    return Stations(
        count=len(addresses),
        addresses=tuple(parse_mac(address) for address in addresses),
        flows=(Flow(packet_bytes=PACKET_BYTES, window_bytes=64_000),),
        rate_mbps=6.5,
        ampdu=3,
        loss=0.03,
    )


class DriverCrowd(Crowd):
    def __init__(self, ap: AccessPoint, air: Air, monitor: Air, stations: Sequence[Stations], driver: str):
        """`driver` is a profile of the simulator's, one of those without own beacons."""
        assert ap.channel not in (1, DEAD_CHANNEL) and not MONITORS[driver].own_beacons
        super().__init__(air, stations)
        self._ap = ap
        monitor.tune(DEAD_CHANNEL)
        run("tc", "qdisc", "add", "dev", monitor.interface, "clsact")
        loop_back = ("matchall", "action", "mirred", "ingress", "redirect", "dev", monitor.interface)
        run("tc", "filter", "add", "dev", monitor.interface, "egress", *loop_back)
        self._monitors.append(MONITORS[driver])
        self._outlets += [self._send_downlink, monitor.inject]
        self._wire: socket.socket | None = None  # made in the process that injects

    def _packets(self, frames: Frames, heard: Frames) -> list[Packet]:
        pcap.FREQ_MHZ = channel_mhz(self._ap.channel)  # only in the crowd's own process
        packets = super()._packets(frames[frames.kind == QOS_DATA])
        own = frames[(frames.kind == QOS_DATA) & (frames.status & OWN_TX != 0)]
        source = parse_mac(self._ap.bssid).to_bytes(6)
        for time_us, station, length in zip(
            own.time_us.tolist(), own.receiver.tolist(), own.length.tolist(), strict=True
        ):
            header = station.to_bytes(6) + source + EXPERIMENTAL_ETHERTYPE
            packets.append((time_us, DOWNLINK, header + bytes(length - MAC_OVERHEAD_BYTES)))
        packets += [(each.time_us, MONITOR, each.radiotap + each.padded()) for each in pcap.encode(heard)]
        return sorted(packets, key=lambda packet: packet[0])

    def _send_downlink(self, frame: bytes) -> None:
        if self._wire is None:
            self._wire = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        self._wire.sendto(frame, (self._ap.interface, 0))
