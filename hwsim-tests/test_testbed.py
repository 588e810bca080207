"""The testbed itself, without apctl."""

from testbed.access_point import OPERATOR, OPERATOR_EDCA

from apctl.dot11.edca import Ac, Window


def test_beacons_and_clients_follow_hostapd(ap, air, client):
    assert air.beacon().edca == OPERATOR_EDCA
    client.wait_for_windows(OPERATOR)

    ap.do("SET wmm_ac_be_cwmax 9")
    changed = air.wait_until(lambda windows: windows[Ac.BE] == Window(7, 511), "the new cwmax")
    client.wait_for_windows(changed)
