"""Requests to a generic netlink family, and the attributes of its replies.

pyroute2 encodes every request, and decodes the replies that are asked for seldom. Its socket is not
used: from 0.9 that brings asyncio and ssl with it, megabytes that a router lacks, and it decodes each
of the 30,000 attributes in a dump of 100 stations. The tests hold this file against pyroute2.
"""

from __future__ import annotations

import os
import socket
import struct
from typing import Any

from pyroute2.netlink import (
    CTRL_CMD_GETFAMILY,
    GENL_ID_CTRL,
    NETLINK_ADD_MEMBERSHIP,
    NETLINK_GENERIC,
    NLM_F_ACK,
    NLM_F_REQUEST,
    NLMSG_DONE,
    NLMSG_ERROR,
    SOL_NETLINK,
    ctrlmsg,
)

BODY_AT = 20  # after the netlink and generic netlink headers
ATTRIBUTE = struct.Struct("=HH")  # length and number
NUMBER_BITS = 0x3FFF

_HEADER = struct.Struct("=IHHII")  # length, type, flags, sequence number, port
_ERROR = struct.Struct("=i")
_MAX_DATAGRAM_BYTES = 1 << 15  # the most that the kernel puts into one


def attributes(data: bytes, at: int = 0) -> dict[int, bytes]:
    """The payloads of one level of attributes, by number."""
    found, header, last = {}, ATTRIBUTE.unpack_from, len(data) - 4
    while at <= last:
        length, number = header(data, at)
        if length < 4:
            break
        found[number & NUMBER_BITS] = data[at + 4 : at + length]
        at += (length + 3) & ~3
    return found


def encoded(message: Any) -> bytes:
    """A message of pyroute2's, ready to be sent any number of times."""
    message.encode()
    return bytes(message.data[_HEADER.size :])


def decoded(kind: Any, reply: bytes) -> Any:
    message = kind(reply)
    message.decode()
    return message


def open_socket() -> socket.socket:
    sock = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, NETLINK_GENERIC)
    sock.bind((0, 0))
    return sock


class Family:
    """Takes over `sock`. Failures are raised as OSError."""

    def __init__(self, sock: socket.socket, name: str) -> None:
        self.socket = sock
        self.number: int = GENL_ID_CTRL
        self._sequence = 0
        question = ctrlmsg()
        question["cmd"], question["version"] = CTRL_CMD_GETFAMILY, 1
        question["attrs"] = [["CTRL_ATTR_FAMILY_NAME", name]]
        try:
            answer = decoded(ctrlmsg, self.request(encoded(question), NLM_F_ACK)[0])
        except OSError:
            sock.close()
            raise
        self.number = answer.get_attr("CTRL_ATTR_FAMILY_ID")
        self.groups: dict[str, int] = {
            group.get_attr("CTRL_ATTR_MCAST_GRP_NAME"): group.get_attr("CTRL_ATTR_MCAST_GRP_ID")
            for group in answer.get_attr("CTRL_ATTR_MCAST_GROUPS") or ()
        }

    def request(self, body: bytes, flags: int) -> list[bytes]:
        """Every reply, whole. `flags` must ask for a dump or an acknowledgement, which marks the end."""
        self._sequence = (self._sequence + 1) & 0xFFFFFFFF
        length = _HEADER.size + len(body)
        self.socket.send(_HEADER.pack(length, self.number, NLM_F_REQUEST | flags, self._sequence, 0) + body)
        replies: list[bytes] = []
        while data := self.socket.recv(_MAX_DATAGRAM_BYTES):
            at = 0
            while at + _HEADER.size <= len(data):
                length, kind, _, sequence, _ = _HEADER.unpack_from(data, at)
                if sequence == self._sequence:
                    if kind in (NLMSG_DONE, NLMSG_ERROR):
                        if code := -_ERROR.unpack_from(data, at + _HEADER.size)[0]:
                            raise OSError(code, os.strerror(code))
                        return replies
                    replies.append(data[at : at + length])
                at += max((length + 3) & ~3, _HEADER.size)
        raise ConnectionResetError("the netlink socket was closed")

    def join(self, group: str) -> None:
        self.socket.setsockopt(SOL_NETLINK, NETLINK_ADD_MEMBERSHIP, self.groups[group])
