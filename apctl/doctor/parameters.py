"""Checks of what apctl would steer: whether it can learn each part, write it, and put it back."""

from __future__ import annotations

from collections.abc import Sequence

from apctl.daemon.apply.operator_queues import QueuesUnknown, loaded_values, operator_queues
from apctl.doctor.finding import Finding, fail, ok, skip, warn
from apctl.dot11.edca import ACS, Edca, ParameterSet
from apctl.dot11.frames import Beacon
from apctl.errors import ApctlError
from apctl.hostapd.access_point import AccessPoint, Bss
from apctl.hostapd.control import HostapdError
from apctl.radio.nl80211 import Interface

_NAME_THE_FILE = "pass the file that hostapd was started with as --hostapd-config"


def _text(edca: Edca) -> str:
    return ", ".join(
        f"{ac.name} {params.cwmin}/{params.cwmax}" + (f" TXOP {params.txop_us} us" if params.txop_us else "")
        for ac, params in zip(ACS, edca, strict=True)
    )


def check_wmm(hostapd: AccessPoint | None, own_beacon: Beacon | None) -> Finding:
    """The sources are tried in the daemon's order."""
    caveat = ""
    try:
        if own_beacon is not None:
            edca, source = own_beacon.edca, "the beacon"
        elif hostapd is None:
            return skip("wmm", "a beacon or hostapd")
        elif advert := hostapd.dump_beacon():
            edca, source = advert.edca, "hostapd"
        else:
            edca, source = hostapd.configured().edca, "hostapd's config file"
            caveat = "; change them only there, since apctl cannot see a `hostapd_cli set`"
    except ApctlError as error:
        return fail("wmm", f"no beacon of this radio was captured, and {error}", _NAME_THE_FILE)
    if edca is None:
        fix = "set wmm_enabled=1 in hostapd.conf and restart hostapd"
        return fail("wmm", "WMM is off, so the beacons carry no parameters", fix)
    return ok("wmm", f"on; {source} says {_text(edca)}{caveat}")


def check_queues(hostapd: AccessPoint, bsses: Sequence[Bss], interfaces: Sequence[Interface]) -> Finding:
    try:
        configured = loaded_values(hostapd.configured().ap_edca, None, hostapd.started_from_file())
        first, *_ = operator_queues(bsses, interfaces, configured, (), just_enabled=False)
    except HostapdError as error:
        return warn("queues", f"the AP's own will be left alone: {error}", _NAME_THE_FILE)
    except QueuesUnknown as error:
        return warn("queues", f"the AP's own will be left alone: {error}", error.fix)
    return ok("queues", f"the AP's own are {_text(first.operator)}")


def check_bsses(hostapd: AccessPoint) -> Finding:
    try:
        mbssid = hostapd.configured().mbssid
    except HostapdError:
        mbssid = False
    if not hostapd.others or mbssid:
        return ok("bsses", "one beacon reaches all the radio's clients")
    if unreachable := hostapd.unreachable():
        return fail("bsses", f"{unreachable[0]} has no control socket", "set ctrl_interface for that BSS too")
    if hostapd.dump_beacon() is None:
        return ok("bsses", "the clients of every BSS can be told of a change")
    others = ", ".join(hostapd.others)
    return warn(
        "bsses",
        f"from hostapd 2.12, which this may be, the clients of {others} cannot be told of a change",
        "put the busiest network first, or set mbssid=1 if all the clients support it",
    )


def check_regulation(regulation: ParameterSet | None, freq_mhz: int) -> Finding:
    if regulation is None:
        return ok("regulation", f"the kernel reports no limits for the parameters at {freq_mhz} MHz")
    limits = _text(regulation.clients)
    return ok(
        "regulation", f"apctl will keep to the windows' floors and TXOP caps at {freq_mhz} MHz: {limits}"
    )
