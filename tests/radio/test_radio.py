import errno
import random
import struct
import subprocess
import sys
import time
from contextlib import closing
from types import SimpleNamespace

import pytest
from pyroute2.netlink import nl80211

from apctl.dot11.edca import Ac, AcParams
from apctl.dot11.radio import StationCounters, Survey
from apctl.errors import ApctlError, InputError
from apctl.hostapd.access_point import Bss
from apctl.radio import netlink, poller
from apctl.radio.counters import StationTotals, SurveyTotals, Total, read_rts_counters
from apctl.radio.dumps import read_stations, read_survey
from apctl.radio.messages import Command, Message
from apctl.radio.monitor import Monitor
from apctl.radio.nl80211 import InterfaceType
from tests.daemon.waiting import wait_for
from tests.radio import standin
from tests.radio.standin import AP, AP_VLAN, AUTHENTICATED, ETSI, MONITOR, FakeRadio, Netdev, Station

PHONE, LAPTOP, STRANGER = 0x02AA00000001, 0x02AA00000002, 0x02AA00000003


@pytest.fixture
def radio():
    return FakeRadio(stations=[PHONE])


def test_attributes_are_numbered_as_in_pyroute2s_own_table():
    theirs = nl80211.nl80211cmd
    pairs = [
        (Message, theirs),
        (Message.Band, theirs.band),
        (Message.Band.Frequency, theirs.band.frequency),
        (Message.Band.Frequency.WmmRule, theirs.band.frequency.wmm_rule),
    ]
    for ours, reference in pairs:
        for number, name, _ in ours.nla_map:
            assert name == "MLO_LINK_ID" or reference.nla_map[number][0].endswith(f"_{name}")
    assert all(getattr(nl80211, f"NL80211_CMD_{command.name}") == command for command in Command)


def test_interfaces_are_found_by_name_or_by_link(radio):
    connection = radio.open()
    assert connection.find("wlan0").kind == InterfaceType.AP
    assert connection.find("wlan0_link1") == connection.find("wlan0")
    with pytest.raises(InputError, match=r"wlam0 is not a wireless interface \(there are: wlan0\)"):
        connection.find("wlam0")


def test_a_station_that_has_only_authenticated_is_not_associated(radio):
    radio.netdevs[10].stations = {PHONE: Station(rate_100kbps=96078), STRANGER: Station(flags=AUTHENTICATED)}
    stations = radio.open().stations(10)
    assert list(stations) == [PHONE]
    assert stations[PHONE].levels[1] == 9607.8


def reply(body):
    return struct.pack("=IHHIIBBH", 20 + len(body), standin.FAMILY, 2, 1, 0, 0, 1, 0) + body


def test_station_dumps_read_as_pyroute2_reads_them():
    rng = random.Random(1)
    names = ("RX_BYTES64", "TX_BYTES64", "RX_PACKETS", "TX_PACKETS", "TX_RETRIES", "TX_FAILED")
    for _ in range(20):
        counts = [rng.randrange(1, 1 << bits) for bits in (40, 40, 32, 32, 32, 32, 40, 40)]
        backlogs = tuple(rng.randrange(10**6) for _ in range(rng.randrange(17)))
        units = rng.randrange(1, 99999)
        message = reply(Station(standin.ASSOCIATED, *counts, backlogs, units).message(PHONE))
        theirs = netlink.decoded(nl80211.nl80211cmd, message).get_attr("NL80211_ATTR_STA_INFO")
        ours = read_stations([message])[PHONE]
        assert ours.counts[:6] == tuple(theirs.get_attr(f"NL80211_STA_INFO_{name}") for name in names)
        assert ours.counts[6] == theirs.get_attr("NL80211_STA_INFO_RX_DURATION")
        # pyroute2 does not decode the per-TID attributes, nor do its older releases the rates.
        rate = theirs.get_attr("NL80211_STA_INFO_RX_BITRATE")
        assert isinstance(rate, str) or rate.get_attr("NL80211_RATE_INFO_BITRATE32") == units
        assert (ours.counts, ours.levels) == (tuple(counts), (sum(backlogs), units / 10, units / 10))


def test_per_tid_attributes_of_one_length_may_lie_differently():
    backlog, other = standin.nest(6, standin.unsigned(1, 70)), standin.unsigned(1, 5, "Q")
    for tid, expected in (((backlog, other), 70), ((other, backlog), 70), ((other, other), None)):
        info = standin.nest(21, standin.nest(31 | 0x8000, standin.nest(1, *tid)))
        reading = read_stations([reply(standin.attribute(6, PHONE.to_bytes(6)) + info)])[PHONE]
        assert (reading.levels[0], set(reading.counts)) == (expected, {None})


def test_a_damaged_dump_raises_nothing():
    rng, sound = random.Random(2), reply(Station().message(PHONE))
    assert read_stations([sound])
    for _ in range(500):
        damaged = bytearray(sound[: rng.randint(20, len(sound))])
        for _ in range(8):
            damaged[rng.randrange(len(damaged))] = rng.randrange(256)
        assert len(read_stations([bytes(damaged)])) <= 1
        assert read_survey([bytes(damaged)], 2412) is None


def test_the_real_kernel_names_a_family_as_it_does_to_pyroute2():
    from pyroute2.netlink.generic import GenericNetlinkSocket

    with closing(GenericNetlinkSocket()) as theirs, netlink.open_socket() as sock:
        theirs.bind("nlctrl", Message)
        ours = netlink.Family(sock, "nlctrl")
        assert (ours.number, ours.groups) == (theirs.prid, theirs.mcast_groups)
        ours.join("notify")
    with pytest.raises(FileNotFoundError):
        netlink.Family(netlink.open_socket(), "apctl-absent")


def test_the_survey_is_that_of_the_radios_own_channel(radio):
    radio.survey = lambda: (900, 500, 100)
    assert radio.open().survey(10, 2412) == Survey(900, 500, 100)
    assert radio.open().survey(10, 5180) is None


def test_regulation_is_that_of_the_channel_in_apctls_order(radio):
    radio.rules[5180] = ETSI
    regulation = radio.open().regulation(0, 5180)
    assert regulation.clients[Ac.BK] == AcParams(15, 1023, 7, 5984)
    assert (regulation.clients[Ac.VO], regulation.ap[Ac.BE]) == (
        AcParams(3, 7, 2, 1984),
        AcParams(15, 63, 3, 5984),
    )
    assert radio.open().regulation(0, 2412) is None


def test_the_monitor_is_made_once_and_a_leftover_is_reused(radio):
    connection = radio.open()
    first, second = (Monitor(connection, connection.find("wlan0")) for _ in range(2))
    assert first.ensure() == first.ensure() == second.ensure() == "apctl0"
    assert radio.monitors_made == 1
    assert radio.netdev("apctl0").up
    second.remove()
    assert radio.netdev("apctl0") is None


def test_an_interface_that_is_not_apctls_is_never_removed(radio):
    radio.netdevs[20], radio.netdevs[21] = Netdev("mon0", MONITOR), Netdev("apctl0", AP)
    connection = radio.open()
    ap = connection.find("wlan0")
    with pytest.raises(ApctlError, match="apctl0 is taken"):
        Monitor(connection, ap).ensure()
    Monitor(connection, ap).remove()
    Monitor(connection, ap, "mon0").remove()
    assert len(radio.netdevs) == 3
    with pytest.raises(InputError, match="not a monitor"):
        Monitor(connection, ap, "wlan0").check_given()


def test_monitor_support_is_reported(radio):
    assert radio.open().supports_monitor(0)
    radio.has_monitor_mode = False
    assert not radio.open().supports_monitor(0)


@pytest.mark.parametrize(
    ("readings", "totals"),
    [
        ([2**32 - 10, 5, 25], [0, 15, 35]),  # wraps
        ([1000, 1100, 900, 950], [0, 100, 100, 150]),  # runs backwards
        ([5000, 0, 7], [0, 0, 7]),  # is reset
        ([10, 3_000_000_000, 20, 30], [0, 0, 0, 10]),  # is absurd once
        ([10, None, 15], [0, None, 5]),
    ],
)
def test_totals_never_fall_or_leap(readings, totals):
    total = Total()
    assert [total.update(raw, elapsed_s=1.0) for raw in readings] == totals


def test_a_stations_totals_outlast_wraps_and_a_new_association():
    totals = StationTotals()

    def poll(**counts):
        return totals.update(read_stations([reply(Station(**counts).message(PHONE))]), 1.0)[PHONE]

    old = {"joined_s": time.monotonic() - 100}
    first = poll(rx_bytes=2**32 - 900, rx_packets=2**32 - 1, tx_duration_us=50, **old)
    assert first == StationCounters(0, 0, 0, 0, 0, 0, None, 0, 0, 54.0, 54.0)
    second = poll(rx_bytes=2**32 - 100, rx_packets=2**32 + 4, tx_duration_us=10**9, **old)
    assert (second.rx_bytes, second.rx_packets, second.tx_duration_us) == (800, 5, 0)
    anew = poll(rx_bytes=70, rx_packets=1, tx_duration_us=30)
    assert (anew.rx_bytes, anew.rx_packets, anew.tx_duration_us) == (870, 6, 30)


@pytest.mark.parametrize(
    ("before", "now", "total"),
    [
        (Survey(90_000, 1000, 100), Survey(95_000, 3000, 400), Survey(5000, 2000, 300)),
        (Survey(5000, 1000), Survey(5010, 2505), Survey(5010, 2505)),  # clears when read
        (Survey(90_000, 4000), Survey(95_000, 3000), None),  # busy time runs backwards
        (Survey(90_000, 1000), Survey(95_000, 9000), None),  # busier than possible
        (Survey(90_000, 1000), Survey(90_000, 1000), None),  # stands still
        (None, Survey(5000, 1000), Survey(0, 0)),
    ],
)
def test_a_survey_counts_only_when_it_can_be_true(before, now, total):
    totals = SurveyTotals()
    totals.update(before, now_s=10.0)
    assert totals.update(now, now_s=15.0) == total


def test_rts_counters_are_read_where_debugfs_has_them(tmp_path):
    assert read_rts_counters("phy0", tmp_path) == (None, None)
    statistics = tmp_path / "ieee80211/phy0/statistics"
    statistics.mkdir(parents=True)
    (statistics / "dot11RTSSuccessCount").write_text("12\n")
    (statistics / "dot11RTSFailureCount").write_text("3\n")
    assert read_rts_counters("phy0", tmp_path) == (12, 3)


@pytest.fixture
def polling(radio, monkeypatch):
    monkeypatch.setattr(poller, "BUSY_PERIOD_S", 0.01)
    monkeypatch.setattr(poller, "IDLE_PERIOD_S", 3600)
    monkeypatch.setattr(poller, "EMPTY_SURVEY_REST_S", 0)
    monkeypatch.setattr(poller, "MAX_DELAY_SHARE", 1)  # at this pace any dump may look held up
    polling = poller.Poller(radio.open, radio.open().find("wlan0"))
    polling.watch((Bss("wlan0", standin.FIRST_ADDRESS),), 2412)
    polling.start()
    wait_for(polling.take)
    yield polling
    polling.stop()


def poll_with(polling, condition):
    return wait_for(lambda: next((poll for poll in polling.take() if condition(poll.counters)), None))


def test_the_poller_lists_the_stations_of_its_own_bsses_and_their_vlans(radio, polling):
    radio.netdevs[20] = Netdev("wlan0.7", AP_VLAN, stations={LAPTOP: Station()})
    radio.netdevs[21] = Netdev("wlan1.7", AP_VLAN, wiphy=1, stations={STRANGER: Station()})
    radio.netdevs[22] = Netdev("second", AP, address=2, stations={STRANGER: Station()})
    radio.netdevs[23] = Netdev("second.7", AP_VLAN, address=2, stations={STRANGER: Station()})
    before_s = time.monotonic()
    polling.prompt()
    poll = poll_with(polling, lambda counters: len(counters.stations) > 1)
    assert set(poll.counters.stations) == {PHONE, LAPTOP}
    assert before_s < poll.at_s < time.monotonic()


def test_traffic_makes_the_poller_go_on_by_itself(radio, polling):
    assert not polling.summary.busy
    radio.netdevs[10].stations[PHONE].rx_packets = 5000
    polling.prompt()
    wait_for(lambda: radio.dumps > 10)
    assert polling.summary.busy


def test_a_survey_that_blocks_is_not_asked_again_soon(radio, polling, monkeypatch):
    monkeypatch.setattr(poller, "SLOW_SURVEY_S", 0.05)
    radio.survey = lambda: time.sleep(0.06) or (0, 0, 0)
    before = radio.surveys
    polling.set_busy(True)
    wait_for(lambda: radio.dumps > 10)
    assert radio.surveys <= before + 1


def test_a_dump_that_was_held_up_is_left_out_but_a_slow_driver_is_still_heard(radio, polling, monkeypatch):
    monkeypatch.setattr(poller, "MAX_DELAY_SHARE", 0.05)
    clock = SimpleNamespace(now_s=time.monotonic(), sleep=time.sleep)
    clock.monotonic = lambda: clock.now_s
    monkeypatch.setattr(poller, "time", clock)

    class Slow(dict):
        def items(self):
            clock.now_s += 3
            self[PHONE].rx_packets += 1000
            return super().items()

    radio.netdevs[10].stations = Slow(radio.netdevs[10].stations)
    polling.prompt()
    polls = []
    wait_for(
        lambda: (
            polls.extend(each for each in polling.take() if each.counters.stations[PHONE].rx_packets)
            or polls[2:]
        )
    )
    assert [each.counters.stations[PHONE].rx_packets for each in polls[:3]] == [2000, 3000, 4000]


def test_counters_that_cannot_be_read_are_said_to_miss_the_traffic(radio, polling):
    assert not polling.summary.uncounted
    radio.fails[Command.GET_STATION] = errno.EIO
    polling.prompt()
    wait_for(lambda: polling.summary.uncounted)
    radio.fails.clear()
    wait_for(lambda: not polling.summary.uncounted)


def test_the_poller_outlives_a_driver_that_fails(radio, polling, caplog):
    radio.fails[Command.GET_STATION] = errno.EIO
    polling.prompt()
    wait_for(lambda: "cannot be polled" in caplog.text)
    radio.netdevs[10].stations[PHONE].tx_retries = 5
    radio.fails.clear()
    poll_with(polling, lambda counters: counters.stations[PHONE].tx_retries == 5)


def test_pyroute2_is_imported_only_as_far_as_it_is_used():
    script = (
        "import sys, apctl.radio.nl80211\n"
        "assert not {'pyroute2.ndb', 'asyncio'} & set(sys.modules)\n"
        "from pyroute2 import IPRoute\n"
        "assert 'pyroute2.ndb' in sys.modules\n"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
