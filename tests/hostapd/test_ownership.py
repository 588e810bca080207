from dataclasses import replace

from apctl.dot11.edca import Ac, AcParams
from apctl.hostapd.ownership import FIELDS, Ownership
from tests.hostapd.standin import OPERATOR_EDCA, edit

ETSI = (
    AcParams(15, 1023, 7, 5984),
    AcParams(15, 1023, 3, 5984),
    AcParams(7, 15, 2, 4000),
    AcParams(3, 7, 2, 1984),
)


def with_be(cwmin, cwmax, txop_us=0):
    return edit(OPERATOR_EDCA, Ac.BE, cwmin=cwmin, cwmax=cwmax, txop_us=txop_us)


def steered(*values):
    ownership = Ownership(OPERATOR_EDCA, configured=OPERATOR_EDCA)
    for field in FIELDS:
        ownership.held[field] = field.of(with_be(*values))
        ownership.possible[field].add(ownership.held[field])
    assert ownership.observe(with_be(*values)) == []
    return ownership


def test_a_hand_change_replaces_only_the_value_changed():
    ownership = steered(255, 255, 2048)
    ownership.observe(with_be(31, 255, 2048))
    assert ownership.operator == with_be(31, 63)
    ownership.observe(with_be(31, 255, 640))
    assert ownership.operator == with_be(31, 63, 640)


def test_a_hand_change_never_leaves_the_operators_bounds_crossed():
    ownership = steered(255, 255)
    ownership.observe(with_be(127, 255))
    assert ownership.operator == with_be(127, 127)
    ownership = steered(1, 1)
    ownership.observe(with_be(1, 3))
    assert ownership.operator == with_be(3, 3)


def test_a_reload_brings_back_the_operators_values_and_leaves_nothing_to_restore():
    ownership = steered(255, 255, 2048)
    ownership.observe(with_be(15, 1023))
    assert ownership.operator == with_be(15, 1023)
    assert ownership.clean


def test_apctls_choice_is_the_operators_once_it_stands_in_hostapds_file():
    ownership = steered(255, 255, 2048)
    ownership.observe(with_be(255, 255, 2048), configured=with_be(7, 63, 2048))
    assert ownership.operator == with_be(7, 63, 2048)


def test_an_edit_that_the_beacons_do_not_show_counts_only_once_they_are_no_longer_heard():
    ownership = steered(255, 255)
    ownership.observe(with_be(255, 255), configured=with_be(15, 63))
    assert ownership.operator == OPERATOR_EDCA
    ownership.reconfigure(with_be(15, 63))
    assert ownership.operator == with_be(15, 63)


def test_a_hand_change_that_a_beacon_showed_outlasts_the_beacons():
    ownership = steered(255, 255)
    ownership.observe(with_be(31, 255), configured=OPERATOR_EDCA)
    ownership.reconfigure(OPERATOR_EDCA)
    assert ownership.operator == with_be(31, 63)


def test_aifs_is_always_the_operators():
    ownership = steered(255, 255)
    ownership.observe(tuple(replace(params, aifsn=9) for params in with_be(255, 255)))
    assert ownership.operator == tuple(replace(params, aifsn=9) for params in OPERATOR_EDCA)


def test_regulation_is_not_a_hand_change_whether_hostapd_applies_it_or_not():
    ownership = steered(255, 255, 8000)
    limited = (
        AcParams(31, 1023, 7, 0),
        AcParams(255, 1023, 3, 5984),
        AcParams(7, 31, 2, 3008),
        AcParams(3, 15, 2, 1504),
    )
    assert ownership.observe(limited, [ETSI]) == ownership.observe(with_be(255, 255, 8000), [ETSI]) == []
    assert ownership.operator == OPERATOR_EDCA
