"""The testbed itself, without the daemon."""

import time

from apctl.dot11.edca import Ac, Window
from testbed.access_point import OPERATOR, OPERATOR_EDCA

MEASURED_S = 2


def delivered_bits(crowd):
    time.sleep(0.5)
    before = crowd.delivered_bits
    time.sleep(MEASURED_S)
    return crowd.delivered_bits - before


def test_clients_and_crowd_follow_the_beacons(ap, network):
    assert network.air.beacon().edca == OPERATOR_EDCA
    network.clients.wait_for_windows(OPERATOR)
    network.crowd.start()
    colliding = delivered_bits(network.crowd)

    ap.do("SET wmm_ac_be_cwmax 7")
    ap.do("SET wmm_ac_be_cwmin 7")
    changed = network.air.wait_until(lambda windows: windows[Ac.BE] == Window(127, 127), "the new window")
    network.clients.wait_for_windows(changed)
    assert delivered_bits(network.crowd) > 1.1 * colliding
