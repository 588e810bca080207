"""The real nl80211 client, on a socket that leads to the stand-in instead of the kernel."""

import socket

from pyroute2.netlink import NLM_F_ACK

from apctl.radio import nl80211
from apctl.radio.netlink import Family

# Commands of the stand-in's own, for what the kernel does by ioctl and setsockopt.
SET_UP, JOIN = 250, 251


class Connection(nl80211.Nl80211):
    def __init__(self, sock):
        self._sock = sock
        super().__init__()

    @classmethod
    def to(cls, path):
        sock = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        sock.connect(str(path))
        return cls(sock)

    def _connect(self):
        return Family(self._sock, "nl80211")

    def set_up(self, name, up=True):
        self._ask(f"bring {name} up or down", SET_UP, NLM_F_ACK, IFNAME=name, IFTYPE=int(up))

    def watch_regulation(self):
        self._ask("follow changes of regulation", JOIN, NLM_F_ACK)
