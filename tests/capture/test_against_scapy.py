"""Frames that scapy builds must read back as it was told to build them."""

from hypothesis import given
from hypothesis import strategies as st
from scapy.layers.dot11 import Dot11, Dot11Beacon, Dot11Elt, Dot11QoS, RadioTap

from apctl.dot11.address import GROUP_BIT, format_mac
from apctl.dot11.frames import BAD_FCS, OWN_TX, UNKNOWN
from tests.capture import craft

addresses = st.integers(0, 2**48 - 1)
FIELDS = (
    *("TSFT", "Flags", "Rate", "Channel", "dBm_AntSignal", "dBm_AntNoise", "Lock_Quality"),
    *("Antenna", "RXFlags", "TXFlags", "MCS", "A_MPDU", "timestamp", "L_SIG"),
)


@given(
    present=st.sets(st.sampled_from(FIELDS), min_size=1),
    tsft_us=st.integers(1, 2**61),
    bad_fcs=st.booleans(),
    rate_mbps=st.sampled_from([1, 2, 5.5, 11, 6, 9, 24, 54]),
    mcs=st.integers(0, 7),
    reference=st.integers(0, 2**32 - 1),
)
def test_radiotap_fields_are_found_in_any_combination(present, tsft_us, bad_fcs, rate_mbps, mcs, reference):
    if "MCS" in present:
        # scapy aligns this field to two bytes, Linux and tshark to one. At an even offset all agree.
        present |= {"RXFlags"}
    header = RadioTap(
        present="+".join(sorted(present)),
        mac_timestamp=tsft_us,
        Flags="badFCS" if bad_fcs else 0,
        Rate=rate_mbps,
        ChannelFrequency=2437,
        knownMCS="MCS_index",
        MCS_index=mcs,
        A_MPDU_ref=reference,
    )
    frames = craft.parse(bytes(header) + craft.qos_data(tid=5))
    ht_mbps = (6.5, 13, 19.5, 26, 39, 52, 58.5, 65)[mcs]
    assert frames.tsft_us[0] == (tsft_us if "TSFT" in present else UNKNOWN)
    assert frames.rate_mbps[0] == (ht_mbps if "MCS" in present else rate_mbps if "Rate" in present else 0)
    assert frames.ampdu[0] == (reference if "A_MPDU" in present else UNKNOWN)
    assert bool(frames.status[0] & BAD_FCS) == (bad_fcs and "Flags" in present)
    assert bool(frames.status[0] & OWN_TX) == ("TXFlags" in present)
    assert (frames.tid[0], frames.transmitter[0]) == (5, craft.CLIENT)


@given(
    subtype=st.sampled_from([0, 4, 8, 12]),
    flags=st.integers(0, 255),
    receiver=addresses,
    transmitter=addresses,
    sequence_control=st.integers(0, 0xFFFF),
    tid=st.integers(0, 15),
    payload=st.binary(max_size=30),
)
def test_data_headers(subtype, flags, receiver, transmitter, sequence_control, tid, payload):
    frame = Dot11(type=2, subtype=subtype, FCfield=flags, SC=sequence_control)
    frame.addr1, frame.addr2 = format_mac(receiver), format_mac(transmitter)
    if subtype >= 8:
        frame /= Dot11QoS(TID=tid, EOSP=1, TXOP=255)
    frames = craft.parse(bytes(RadioTap()) + bytes(frame) + payload)
    assert (frames.kind[0], frames.flags[0]) == (0x20 | subtype, flags)
    assert (frames.receiver[0], frames.transmitter[0]) == (receiver, transmitter)
    assert (frames.sequence[0], frames.tid[0]) == (sequence_control >> 4, tid if subtype >= 8 else UNKNOWN)
    assert frames.length[0] == len(frame) + len(payload) + 4


@given(subtype=st.sampled_from([8, 9, 10, 11, 12, 13, 14]), receiver=addresses, transmitter=addresses)
def test_control_headers(subtype, receiver, transmitter):
    frame = bytes(Dot11(type=1, subtype=subtype, addr1=format_mac(receiver), addr2=format_mac(transmitter)))
    frames = craft.parse(bytes(RadioTap()) + frame)
    assert (frames.kind[0], frames.receiver[0]) == (0x10 | subtype, receiver)
    assert frames.transmitter[0] == (transmitter & ~GROUP_BIT if len(frame) == 16 else UNKNOWN)


@given(
    bssid=addresses,
    interval_tu=st.integers(1, 0xFFFF),
    short_slot=st.booleans(),
    ssid=st.binary(max_size=32),
    others=st.lists(st.tuples(st.sampled_from([1, 5, 48, 221, 255]), st.binary(max_size=40)), max_size=6),
    exponents=st.tuples(st.integers(0, 15), st.integers(0, 15)),
    count=st.integers(0, 15),
)
def test_beacons(bssid, interval_tu, short_slot, ssid, others, exponents, count):
    frame = Dot11(addr1="ff:ff:ff:ff:ff:ff", addr2=format_mac(bssid), addr3=format_mac(bssid))
    frame /= Dot11Beacon(beacon_interval=interval_tu, cap="ESS+short-slot" if short_slot else "ESS")
    for number, value in [(0, ssid), *others]:
        frame /= Dot11Elt(ID=number, info=value)
    wmm = craft.wmm(craft.parameter_set(count, exponents[1] << 4 | exponents[0]))
    (beacon,) = craft.parse(bytes(RadioTap()) + bytes(frame) + wmm).beacons
    assert (beacon.bssid, beacon.ssid, beacon.short_slot) == (bssid, ssid, short_slot)
    assert (beacon.interval_us, beacon.parameter_set_count) == (1024 * interval_tu, count)
    assert beacon.edca[1].window == (2 ** exponents[0] - 1, 2 ** exponents[1] - 1)
