import struct

import pytest

from apctl.dot11.edca import DEFAULT_EDCA
from apctl.dot11.frames import BEACON, Beacon
from tests.capture.craft import AP, FCS, Record, beacon, element, parameter_set, parse, radiotap, wmm


def heard(frame, **radio):
    (only,) = parse(radiotap(**radio) + frame).beacons
    return only


@pytest.mark.parametrize("parameters", [wmm(), element(12, parameter_set())])
def test_either_element_gives_the_parameters(parameters):
    expected = Beacon(0, AP, 102_400, True, DEFAULT_EDCA, 3, b"cell", 2437)
    assert heard(beacon(element(3, b"\x06"), parameters)) == expected


def test_wmm_is_believed_over_element_12():
    assert heard(beacon(element(12, parameter_set(be_exponents=0x55)), wmm())).edca == DEFAULT_EDCA


def test_records_are_placed_by_the_ac_that_they_name():
    parameters = parameter_set()
    assert heard(beacon(wmm(parameters[:2] + parameters[10:] + parameters[2:10]))).edca == DEFAULT_EDCA


@pytest.mark.parametrize(
    "elements",
    [
        b"",
        element(221, bytes.fromhex("0050f2020001 80")),
        wmm()[:-1],
        wmm(parameter_set()[:-1]),
        wmm(parameter_set()[:6] * 3),
    ],
    ids=["absent", "information only", "cut", "short", "an AC twice"],
)
def test_without_a_whole_parameter_set_there_are_no_parameters(elements):
    only = heard(beacon(elements))
    assert (only.edca, only.parameter_set_count) == (None, None)


@pytest.mark.parametrize("flags", [b"\x00", b"\x10"])
@pytest.mark.parametrize("fcs", [b"", FCS, bytes(4)])
def test_a_wrong_fcs_flag_loses_nothing(flags, fcs):
    only = heard(beacon(wmm()) + fcs, flags=flags)
    assert (only.edca, only.ssid) == (DEFAULT_EDCA, b"cell")


def test_a_change_is_seen_although_beacons_are_cached():
    frames = parse(
        *(radiotap() + beacon(wmm(parameter_set(be_exponents=each))) for each in (0xA4, 0x77, 0xA4))
    )
    assert [each.edca[1].cwmin for each in frames.beacons] == [15, 127, 15]


def test_the_body_follows_an_ht_control_field():
    frame = beacon(wmm())
    assert heard(b"\x80\x80" + frame[2:24] + bytes(4) + frame[24:]) == heard(frame)


@pytest.mark.parametrize(("freq_mhz", "short_slot"), [(2412, False), (5180, True)])
def test_only_2_4_ghz_has_a_long_slot(freq_mhz, short_slot):
    for radio in (
        {"channel": struct.pack("<HH", freq_mhz, 0)},
        {"xchannel": struct.pack("<IHH", 0, freq_mhz, 0)},
    ):
        only = heard(beacon(capabilities=0x0001), **radio)
        assert (only.freq_mhz, only.short_slot) == (freq_mhz, short_slot)


@pytest.mark.parametrize(
    "record",
    [
        radiotap(flags=b"\x40") + beacon(wmm()),
        radiotap() + beacon(wmm(), interval_tu=0),
        Record(0, radiotap() + beacon()[:32], 200),
    ],
    ids=["bad FCS", "no interval", "cut to its header"],
)
def test_a_beacon_that_is_not_intact_is_a_row_but_says_nothing(record):
    frames = parse(record)
    assert (frames.kind.tolist(), frames.beacons) == ([BEACON], ())
