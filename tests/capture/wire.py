"""A veth pair in a private network namespace, to stand in for a monitor interface."""

import contextlib
import ctypes
import os
import socket
import subprocess

MONITOR = "mon0"
PEER = "air0"

_CLONE_NEWNET = 0x40000000


def _libc(function, *arguments):
    if getattr(ctypes.CDLL(None, use_errno=True), function)(*arguments) != 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def ip(command):
    environment = {"PATH": os.environ["PATH"] + ":/usr/sbin:/sbin"}
    subprocess.run(["ip", *command.split()], check=True, env=environment)


@contextlib.contextmanager
def wire():
    """Yields a socket that sends to MONITOR. Meanwhile this thread and its children see only the pair."""
    with open("/proc/thread-self/ns/net") as home:
        _libc("unshare", _CLONE_NEWNET)
        try:
            ip(f"link add {MONITOR} type veth peer name {PEER}")
            for name in (MONITOR, PEER):
                ip(f"link set {name} addrgenmode none")  # or IPv6 would send frames of its own
                ip(f"link set {name} mtu 9000 up")
            with socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0) as air:
                air.bind((PEER, 0))
                yield air
        finally:
            _libc("setns", home.fileno(), _CLONE_NEWNET)
