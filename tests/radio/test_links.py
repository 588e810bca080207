from apctl.hostapd.access_point import Bss
from apctl.radio.links import LinkStations
from tests.hostapd.conftest import socket_dir  # noqa: F401
from tests.hostapd.standin import FIRST_BSSID, FakeHostapd
from tests.radio.standin import FakeRadio

BOTH, ELSEWHERE, UNLISTED = range(0x02AA00000001, 0x02AA00000004)


def test_debugfs_places_the_clients_of_a_hostapd_without_sta(socket_dir):  # noqa: F811
    stations = socket_dir / "ieee80211/phy0/netdev:wlan0/stations"
    for client, link in ((1, 1), (1, 2), (2, 2)):
        folder = stations / f"02:aa:00:00:00:0{client}/link-{link}"
        folder.mkdir(parents=True)
        (folder / "addr").write_text(f"02:aa:00:00:0{link}:0{client}\n")
    with (
        FakeHostapd(socket_dir / "hostapd", links={"wlan0": 1}) as hostapd,
        FakeRadio(stations=(BOTH, ELSEWHERE, UNLISTED)).open() as radio,
    ):
        link = LinkStations("phy0", Bss("wlan0", FIRST_BSSID, 1, hostapd.path()), socket_dir)
        for _ in range(2):
            assert set(link.select(radio.stations(10))) == {0x02AA00000101, UNLISTED}
        assert link.spread == {0x02AA00000101}
        assert len(hostapd.commands) == 1
