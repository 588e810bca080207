import subprocess
import sys
import threading

import pytest
from pyroute2.netlink import nl80211

from apctl.dot11.edca import Window
from apctl.errors import ApctlError, InputError
from apctl.radio import poller
from apctl.radio.counters import Total, busy_share, read_rts_counters
from apctl.radio.messages import Command, Message
from apctl.radio.monitor import Monitor
from apctl.radio.nl80211 import Kind, Survey
from tests.daemon.waiting import wait_for
from tests.radio.standin import AP, AP_VLAN, AUTHENTICATED, MONITOR, FakeRadio, Netdev, Station

PHONE, LAPTOP, STRANGER = 0x02AA00000001, 0x02AA00000002, 0x02AA00000003


@pytest.fixture
def radio():
    return FakeRadio(stations=[PHONE])


def test_attributes_are_numbered_as_in_pyroute2s_own_table():
    theirs = nl80211.nl80211cmd
    pairs = [
        (Message, theirs),
        (Message.Station, theirs.STAInfo),
        (Message.Station.Rate, theirs.STAInfo.rate_info),
        (Message.Survey, theirs.survey_info),
        (Message.Band, theirs.band),
        (Message.Band.Frequency, theirs.band.frequency),
        (Message.Band.Frequency.WmmRule, theirs.band.frequency.wmm_rule),
    ]
    for ours, reference in pairs:
        for number, name, _ in ours.nla_map:
            assert reference.nla_map[number][0].endswith(f"_{name}")
    assert all(getattr(nl80211, f"NL80211_CMD_{command.name}") == command for command in Command)


def test_interfaces_are_found_by_name_or_by_link(radio):
    connection = radio.open()
    assert connection.find("wlan0").kind == Kind.AP
    assert connection.find("wlan0_link1") == connection.find("wlan0")
    with pytest.raises(InputError, match=r"wlam0 is not a wireless interface \(there are: wlan0\)"):
        connection.find("wlam0")


def test_a_station_that_has_only_authenticated_is_not_associated(radio):
    radio.netdevs[10].stations = {PHONE: Station(rate_100kbps=96078), STRANGER: Station(flags=AUTHENTICATED)}
    stations = radio.open().stations(10)
    assert list(stations) == [PHONE]
    assert stations[PHONE].rx_rate_mbps == 9607.8


def test_floors_are_those_of_the_channel_in_apctls_order(radio):
    radio.floors[5180] = [(3, 7), (7, 15), (15, 1023), (31, 1023)]
    assert radio.open().floors(0, 5180) == (Window(31, 1023), Window(15, 1023), Window(7, 15), Window(3, 7))
    assert radio.open().floors(0, 2412) is None


def test_the_monitor_is_made_once_and_a_leftover_is_reused(radio):
    connection = radio.open()
    first, second = (Monitor(connection, connection.find("wlan0")) for _ in range(2))
    assert first.ensure() == first.ensure() == second.ensure() == "apctl0"
    assert (radio.monitors_made, first.created, second.created) == (1, True, False)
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


@pytest.mark.parametrize(
    ("before", "now", "share"),
    [
        (Survey(90_000, 1000), Survey(95_000, 3000), 0.4),
        (Survey(5000, 1000), Survey(5010, 2505), 0.5),  # clears when read
        (Survey(90_000, 4000), Survey(95_000, 3000), None),  # busy time runs backwards
        (Survey(90_000, 1000), Survey(95_000, 9000), None),  # busier than possible
        (Survey(90_000, 1000), Survey(90_000, 1000), None),  # stands still
        (None, Survey(5000, 1000), None),
    ],
)
def test_a_survey_counts_only_when_it_can_be_true(before, now, share):
    assert busy_share(before, now, elapsed_s=5.0) == share


def test_rts_counters_are_read_where_debugfs_has_them(tmp_path):
    assert read_rts_counters("phy0", tmp_path) == (None, None)
    statistics = tmp_path / "ieee80211/phy0/statistics"
    statistics.mkdir(parents=True)
    (statistics / "dot11RTSSuccessCount").write_text("12\n")
    (statistics / "dot11RTSFailureCount").write_text("3\n")
    assert read_rts_counters("phy0", tmp_path) == (12, 3)


@pytest.fixture
def polling(radio, monkeypatch):
    monkeypatch.setattr(poller, "MIN_PERIOD_S", 0.01)
    monkeypatch.setattr(poller, "BUSY_PERIOD_S", 0.01)
    monkeypatch.setattr(poller, "IDLE_PERIOD_S", 3600)
    polling = poller.Poller(radio.open, radio.open().find("wlan0"))
    polling.watch(frozenset({"wlan0"}))
    polling.start()
    wait_for(polling.facts)
    yield polling
    polling.stop()


def test_the_poller_lists_the_stations_of_its_own_bsses_and_their_vlans(radio, polling):
    radio.netdevs[20] = Netdev("wlan0.7", AP_VLAN, stations={LAPTOP: Station()})
    radio.netdevs[21] = Netdev("wlan1.7", AP_VLAN, wiphy=1, stations={STRANGER: Station()})
    radio.netdevs[22] = Netdev("unrelated", AP, stations={STRANGER: Station()})
    polling.prompt()
    wait_for(lambda: len(polling.facts().stations) > 1)
    assert set(polling.facts().stations) == {PHONE, LAPTOP}


def test_stations_are_still_polled_while_a_survey_blocks(radio, polling):
    released = threading.Event()
    radio.survey = lambda: released.wait() and (0, 0)
    polling.set_busy(True)
    wait_for(lambda: radio.surveys)
    radio.netdevs[10].stations[PHONE].tx_retries = 7
    wait_for(lambda: polling.facts().stations[PHONE].tx_retries == 7)
    released.set()


def test_the_poller_outlives_a_driver_that_fails(radio, polling, caplog):
    station = radio.netdevs[10].stations[PHONE]
    station.tx_retries = "garbage"
    polling.prompt()
    wait_for(lambda: "cannot be polled" in caplog.text)
    station.tx_retries = 5
    wait_for(lambda: polling.facts().stations[PHONE].tx_retries == 5)


def test_pyroute2_is_imported_only_as_far_as_it_is_used():
    script = (
        "import sys, apctl.radio.nl80211\n"
        "assert 'pyroute2.ndb' not in sys.modules\n"
        "from pyroute2 import IPRoute\n"
        "assert 'pyroute2.ndb' in sys.modules\n"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
