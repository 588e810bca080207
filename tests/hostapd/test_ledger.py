from dataclasses import replace

from apctl.dot11.edca import Ac, Window, windows_of, with_windows
from apctl.hostapd.ledger import FIELDS, Ledger
from tests.hostapd.standin import OPERATOR, OPERATOR_EDCA


def with_be(cwmin, cwmax):
    return with_windows(OPERATOR_EDCA, (OPERATOR[0], Window(cwmin, cwmax), *OPERATOR[2:]))


def steered(cwmin, cwmax):
    ledger = Ledger(OPERATOR_EDCA)
    for field in FIELDS:
        ledger.held[field] = field.of(with_be(cwmin, cwmax))
        ledger.possible[field].add(ledger.held[field])
    assert ledger.observe(with_be(cwmin, cwmax)) == []
    return ledger


def test_a_hand_change_replaces_only_the_value_changed():
    ledger = steered(255, 255)
    ledger.observe(with_be(31, 255))
    assert ledger.operator == with_be(31, 63)


def test_a_hand_change_never_leaves_the_operators_bounds_crossed():
    ledger = steered(255, 255)
    ledger.observe(with_be(127, 255))
    assert ledger.operator == with_be(127, 127)
    ledger = steered(1, 1)
    ledger.observe(with_be(1, 3))
    assert ledger.operator == with_be(3, 3)


def test_a_reload_brings_back_the_operators_values_and_leaves_nothing_to_restore():
    ledger = steered(255, 255)
    ledger.observe(with_be(15, 1023))
    assert ledger.operator == with_be(15, 1023)
    assert ledger.clean


def test_aifs_is_always_the_operators():
    ledger = steered(255, 255)
    ledger.observe(tuple(replace(params, aifsn=9) for params in with_be(255, 255)))
    assert (ledger.operator[Ac.BE].aifsn, windows_of(ledger.operator)) == (9, OPERATOR)


def test_a_regulatory_floor_is_not_a_hand_change():
    ledger = steered(255, 255)
    floors = (Window(15, 1023), Window(15, 1023), Window(7, 15), Window(3, 7))
    advertised = (Window(31, 1023), Window(255, 1023), Window(7, 31), Window(3, 15))
    assert ledger.observe(with_windows(OPERATOR_EDCA, advertised), floors) == []
    assert ledger.operator == OPERATOR_EDCA
