"""An applier that the test steps itself, with stand-ins for hostapd and nl80211 on real sockets."""

import logging
import time
from contextlib import ExitStack

import pytest

from apctl.config import DaemonOptions
from apctl.daemon.apply import applier, connection, in_force, update
from apctl.daemon.apply.messages import Request
from apctl.daemon.apply.start import open_applier
from apctl.daemon.listen.own_beacons import OwnBeacons
from apctl.dot11.edca import DEFAULT_AP_EDCA, Ac, AcParams, ParameterSet
from apctl.hostapd.ownership import is_valid
from apctl.parse.link import LinkType
from apctl.parse.single import parse_each
from tests.daemon.waiting import wait_for
from tests.hostapd.standin import OPERATOR_EDCA, FakeHostapd, edit
from tests.radio.standin import FakeRadio

# All twelve values that apctl writes differ from the operator's.
WIDE = tuple(AcParams(127, 127, params.aifsn, 2048) for params in OPERATOR_EDCA)
AP_WIDE = edit(DEFAULT_AP_EDCA, Ac.BE, cwmin=31, aifsn=2, txop_us=4096)
# How the values in force can be learnt: a monitor that shows the radio's beacons, one that does not, none.
MONITORS = pytest.mark.parametrize("monitor", ["beacons", "no beacons", None])


def with_be(cwmin, cwmax, txop_us=0):
    return edit(OPERATOR_EDCA, Ac.BE, cwmin=cwmin, cwmax=cwmax, txop_us=txop_us)


class Site:
    def __init__(self, hostapd, state_dir, monitor="beacons", radio=None):
        self.hostapd = hostapd
        self.state_dir = state_dir
        self.monitor = monitor
        self.radio = radio or FakeRadio(tuple(hostapd.bssids))
        for bss, link_id in hostapd.links.items():
            self.radio.netdev(bss).link_id = link_id
        self.also_heard = []
        self._stack = ExitStack()

    def options(self, **more):
        places = {"hostapd_dir": self.hostapd.directory, "hostapd_config": self.hostapd.config}
        return DaemonOptions(state_dir=self.state_dir, **places | more)

    def start(self, iface=None, **options):
        """Starts an applier. One that was running is as good as killed."""
        self.kill()
        iface = iface or next(iter(self.hostapd.bssids))
        self.beacons = OwnBeacons()
        with self.radio.open() as radio:
            opened = open_applier(
                iface, radio.find(iface), self.options(**options), self.radio.open, self.beacons
            )
        self.applier = self._stack.enter_context(opened).applier
        self._stack.callback(self.applier.connection.close)
        return self

    def kill(self):
        self._stack.close()

    def step(self):
        now_s = time.monotonic()
        if self.monitor is None:
            self.beacons.forget()
        else:
            heard = (self.hostapd.beacons() if self.monitor == "beacons" else []) + self.also_heard
            frames = parse_each(LinkType.RADIOTAP, [(0, frame, len(frame)) for frame in heard])
            self.beacons.sift(frames, self.hostapd.bssids.values(), lambda _: now_s)
            self.beacons.listened(now_s)
        self.applier.step()
        return self.applier.view

    def until(self, condition):
        wait_for(lambda: condition(self.step()))
        return self.applier.view

    def until_problem(self, text):
        return self.until(lambda view: text in (view.problem or ""))

    def until_in_force(self, clients):
        return self.until(lambda view: view.in_force and view.in_force.clients == clients == self.advertised)

    def ask(self, clients, ap=DEFAULT_AP_EDCA, basis=None):
        self.applier.request = Request(ParameterSet(clients, ap), "it is crowded", 0.25, basis)

    def steer(self, clients, ap=DEFAULT_AP_EDCA):
        self.ask(clients, ap)
        self.until(lambda view: view.in_force == ParameterSet(clients, ap) and self.advertised == clients)
        self.until(lambda _: not self.applier.expects_news)

    def calm(self):
        self.applier.request = Request(None, "it is quiet")
        self.until(lambda view: view.operator and view.status and not view.steering)
        assert not self.saved
        assert all(map(is_valid, self.hostapd.wmm.history))
        return self.advertised

    @property
    def advertised(self):
        return self.hostapd.wmm.edca

    @property
    def saved(self):
        return sorted(self.state_dir.glob("*.json"))

    def queue(self, bss, ac=Ac.BE):
        """What the driver was last given; None if apctl never wrote it."""
        return self.radio.netdev(bss).queues.get(ac)


@pytest.fixture
def build(socket_dir, monkeypatch, caplog):
    caplog.set_level(logging.INFO)
    monkeypatch.setattr(connection, "STATUS_PERIOD_S", 0.0)
    monkeypatch.setattr(connection, "REPLY_TIMEOUT_S", 0.3)
    monkeypatch.setattr(in_force, "MIN_BEACON_WAIT_S", 0.1)
    for name in ("CONFIRM_WITHIN_S", "FIRST_RETRY_S"):
        monkeypatch.setattr(update, name, 0.05)
    for name in ("SUSPEND_AFTER_PROBLEM_S", "SUSPEND_AFTER_FULL_DISK_S"):
        monkeypatch.setattr(applier, name, 0.05)
    with ExitStack() as stack:

        def build(*bsses, monitor="beacons", radio=None, **options):
            bsses = bsses or ("wlan0",)
            options.setdefault("config", socket_dir / f"{bsses[0]}.conf")
            hostapd = stack.enter_context(
                FakeHostapd(socket_dir / "hostapd", bsses, interval_tu=5, **options)
            )
            site = Site(hostapd, socket_dir / "state", monitor, radio)
            stack.callback(site.kill)
            return site.start()

        yield build


@pytest.fixture
def site(build):
    return build()
