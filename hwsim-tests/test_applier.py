"""The applier alone, in a process that can be killed at an exact write, on the real kernel and hostapd."""

import multiprocessing
import os
import signal
from contextlib import closing
from dataclasses import replace
from itertools import count

from apctl.config import DaemonOptions
from apctl.daemon.apply.messages import Request
from apctl.daemon.apply.restore import restore
from apctl.daemon.apply.start import open_applier
from apctl.daemon.listen.own_beacons import OwnBeacons
from apctl.dot11.edca import DEFAULT_AP_EDCA, DEFAULT_EDCA, Ac, AcParams, ParameterSet
from apctl.hostapd.control import Control
from apctl.radio.nl80211 import Nl80211
from testbed.access_point import OPERATOR_EDCA
from testbed.daemon import saved_states
from testbed.waiting import PATIENCE_S, wait_for_value, wait_until

OPENWRTS_BE = AcParams(15, 63, 3, 2016)


def with_be(edca, params):
    return edca[0], params, *edca[2:]


STEERED = ParameterSet(
    with_be(OPERATOR_EDCA, AcParams(127, 127, 3, 2048)), with_be(DEFAULT_AP_EDCA, AcParams(31, 127, 2, 4096))
)


class Steering:
    """An applier with no monitor, stepped by the test."""

    def __init__(self, bed, iface):
        with Nl80211() as radio:
            opened = open_applier(iface, radio.find(iface), DaemonOptions(), Nl80211, OwnBeacons())
        self.applier = bed.enter_context(opened).applier
        bed.enter_context(closing(self.applier.connection))

    def reach(self, parameters):
        self.applier.request = Request(parameters, "the test asks")
        wait_until(
            self._step,
            "the applier",
            lambda view: view.in_force and view.in_force == (parameters or view.operator),
        )
        return self.applier.view

    def _step(self):
        self.applier.step()
        return self.applier.view


def steer_and_restore_until_killed(bed, fatal_write):
    writes = count(1)

    def killing(method, is_write):
        def call(*arguments):
            reply = method(*arguments)
            if is_write(*arguments) and next(writes) == fatal_write:
                os.kill(os.getpid(), signal.SIGKILL)
            return reply

        return call

    Control.request = killing(Control.request, lambda _, command: command.startswith("SET"))
    Nl80211.set_queue = killing(Nl80211.set_queue, lambda *_: True)
    steering = Steering(bed, "wlan0")
    steering.reach(STEERED)
    steering.reach(None)


def test_sigkill_after_each_write_of_a_change_and_of_its_restore(bed):
    ap = bed.access_point("wlan0", "guests", tx_queue_data2_burst="2.0", beacon_int=50, dtim_period=1)
    air, guest = bed.air(ap), bed.clients(ap, ssid="guests")
    assert ap.driver.calls(Ac.BE)[-2:] == [DEFAULT_EDCA[Ac.BE], OPENWRTS_BE]  # mac80211's, then hostapd's
    seen = set()
    for fatal_write in count(1):
        process = multiprocessing.get_context("fork").Process(
            target=steer_and_restore_until_killed, args=(bed, fatal_write)
        )
        process.start()
        process.join(PATIENCE_S)
        if process.exitcode == 0:
            break
        assert process.exitcode == -signal.SIGKILL
        seen |= {air.beacon().edca[Ac.BE], ap.driver.edca()[Ac.BE]}
        assert restore("wlan0", DaemonOptions())
        assert air.beacon().edca == air.beacon(ap.bssids["guests"]).edca == OPERATOR_EDCA
        assert ap.driver.calls(Ac.BE)[-2:] == [DEFAULT_EDCA[Ac.BE], OPENWRTS_BE]
        assert (ap.driver.edca(), saved_states()) == (ap.own_queues, [])
        wait_for_value(guest.edca, OPERATOR_EDCA, "the guest's parameters")
    assert fatal_write - 1 == 2 * (2 + 3 + 1)  # each way: two BSSs' queues, three values, and one nudge
    assert seen >= {STEERED.clients[Ac.BE], STEERED.ap[Ac.BE]}


def test_all_twelve_values_reach_a_client_and_two_radios_share_a_phy(bed):
    first = bed.access_point("wlan0")
    second = bed.access_point("wlan1", radio=first.radio)
    clients, other_air = bed.clients(first), bed.air(second)
    one, other = Steering(bed, "wlan0"), Steering(bed, "wlan1")
    everything = tuple(replace(params, cwmin=63, cwmax=255, txop_us=2048) for params in OPERATOR_EDCA)
    one.reach(ParameterSet(everything))
    wait_for_value(clients.edca, everything, "the client's parameters")
    assert other_air.beacon().edca == OPERATOR_EDCA
    other.reach(STEERED)
    assert one.applier.finish()
    wait_for_value(clients.edca, OPERATOR_EDCA, "the client's parameters")
    assert other_air.beacon().edca == STEERED.clients

    # hostapd sets the queues again whenever it brings the radio up, as after a radar check.
    second.do("DISABLE")
    second.do("ENABLE")
    assert second.driver.edca() == DEFAULT_AP_EDCA
    other.reach(STEERED)
    assert second.driver.edca() == STEERED.ap
    assert other.applier.finish()
    assert (second.driver.edca(), other_air.beacon().edca, saved_states()) == (
        DEFAULT_AP_EDCA,
        OPERATOR_EDCA,
        [],
    )
