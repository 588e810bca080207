import os
import socket
import subprocess
from contextlib import closing
from dataclasses import replace

import pytest

from apctl.dot11.edca import DEFAULT_AP_EDCA, DEFAULT_EDCA, Ac, AcParams
from apctl.hostapd import conffile
from apctl.hostapd.access_point import AccessPoint
from apctl.hostapd.control import Control, HostapdError, HostapdGone, NoReply, is_stale
from apctl.hostapd.ownership import Ownership
from apctl.hostapd.sockets import find_socket
from apctl.hostapd.writer import Writer
from tests.daemon.waiting import wait_for
from tests.hostapd.standin import OPERATOR_EDCA, FakeHostapd, Wmm

SHORT_S = 0.05


@pytest.fixture
def hostapd(socket_dir):
    with FakeHostapd(socket_dir / "hostapd") as hostapd:
        yield hostapd


def patiently(control, command):
    """A short timeout makes the faults quick, so on a loaded machine a sound request may need retries."""

    def attempt():
        try:
            return control.request(command)
        except NoReply:
            return None

    return wait_for(attempt)


@pytest.mark.parametrize("fault", ["late", "lost"])
def test_an_overdue_reply_is_never_taken_for_the_next(hostapd, fault):
    with closing(Control(hostapd.path(), SHORT_S)) as control:
        assert patiently(control, "PING") == "PONG\n"
        hostapd.faults.append(fault)
        with pytest.raises(NoReply):
            control.request("SET wmm_ac_be_cwmin 4")
        assert patiently(control, "PING") == "PONG\n"


def test_commands_do_not_pile_up_at_a_stopped_hostapd(hostapd):
    hostapd.stopped = True
    with closing(Control(hostapd.path(), SHORT_S)) as control:
        for _ in range(50):
            with pytest.raises(NoReply):
                control.request("STATUS")
        hostapd.stopped = False
        assert patiently(control, "PING") == "PONG\n"
    assert hostapd.commands.count("STATUS") == 1


def test_a_jailed_hostapd_gets_a_reply_socket_that_it_can_reach(hostapd):
    hostapd.jailed = True
    if os.geteuid() == 0:
        os.chown(hostapd.path(), 101, 101)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as crashed:
        crashed.bind(str(hostapd.directory / f"apctl-reply-{os.getpid()}-0"))
    with closing(Control(hostapd.path(), SHORT_S)) as control:
        assert patiently(control, "PING") == "PONG\n"
    assert os.listdir(hostapd.directory) == ["wlan0"]


def test_events_are_read_and_never_taken_for_replies(hostapd):
    with closing(Control(hostapd.path(), 60)) as control:
        control.request("ATTACH")
        hostapd.event("AP-DISABLED ")
        assert control.request("PING") == "PONG\n"
        hostapd.event("AP-CSA-FINISHED freq=2437 dfs=0")
        assert control.events() == ["AP-CSA-FINISHED freq=2437 dfs=0"]


def test_a_killed_hostapd_is_gone_although_its_socket_file_is_not(hostapd):
    with closing(Control(hostapd.path(), 60)) as control:
        control.request("PING")
        hostapd.kill()
        with pytest.raises(HostapdGone):
            control.request("PING")
    with pytest.raises(HostapdGone, match="ctrl_interface"):
        find_socket("wlan0", hostapd.directory)


def test_a_link_is_preferred_to_its_multi_link_device(hostapd):
    with (
        FakeHostapd(hostapd.directory, links={"wlan0": 10}),
        FakeHostapd(hostapd.directory, links={"wlan0": 2}),
    ):
        assert find_socket("wlan0", hostapd.directory).name == "wlan0_link2"
        assert find_socket("wlan0_link10", hostapd.directory).name == "wlan0_link10"


def test_sockets_in_folders_below_hostapds_are_found(socket_dir):
    top = socket_dir / "hostapd"
    with FakeHostapd(top) as dead:
        dead.kill()
        (top / "loop").symlink_to(top)
        with FakeHostapd(top / "phy0/wlan0", ("wlan0", "guest"), config=socket_dir / "conf") as hostapd:
            (top / "elsewhere").mkdir()
            hostapd.path("guest").rename(top / "elsewhere/guest")
            with AccessPoint("guest", top, timeout_s=60) as ap:
                sockets = [bss.socket for bss in ap.serve(ap.status().bsses)]
                assert sockets == [top / "phy0/wlan0/wlan0", top / "elsewhere/guest"]


def test_a_status_cut_anywhere_gives_no_wrong_bss(socket_dir):
    hostapd = FakeHostapd(socket_dir / "hostapd", ("wlan0", "guest"))
    with hostapd, AccessPoint("wlan0", hostapd.directory, timeout_s=60) as ap:
        whole = ap.status()
        assert whole.whole and {bss.name: bss.bssid for bss in whole.bsses} == hostapd.bssids
        for hostapd.reply_bytes in range(len("state=ENABLED\n"), len(ap.request("STATUS"))):
            cut = ap.status()
            assert cut.bsses == whole.bsses[: len(cut.bsses)]
            assert cut.freq_mhz in (None, 2412)
        hostapd.reply_bytes = 3
        with pytest.raises(HostapdError, match="'sta' to STATUS"):
            ap.status()


def test_an_unknown_command_is_tried_once(hostapd):
    with AccessPoint("wlan0", hostapd.directory, timeout_s=60) as ap:
        assert ap.dump_beacon() is ap.dump_beacon() is None
    assert hostapd.commands == ["DUMP_BEACON"]


def test_a_new_hostapd_tells_its_beacon(socket_dir):
    hostapd = FakeHostapd(socket_dir / "hostapd", version=(2, 12))
    with hostapd, AccessPoint("wlan0", hostapd.directory, timeout_s=60) as ap:
        assert ap.dump_beacon().edca == OPERATOR_EDCA


def test_the_config_file_is_read_as_hostapd_reads_it():
    text = (
        "interface=wlan0\r\nieee80211n=1\r\n#wmm_ac_bk_cwmin=9\nwmm_ac_be_cwmin=2\nbss=guest\nwmm_enabled=0\n"
        "wme_ac_be_cwmin=5 # the last wins\nwmm_ac_be_aifs=4\nwmm_ac_be_txop_limit=10\nssid=wmm_enabled=0\n"
    )
    parsed = conffile.parse(text)
    assert parsed.interfaces == ("wlan0", "guest")
    assert parsed.edca == (DEFAULT_EDCA[0], AcParams(31, 1023, 4, 320), *DEFAULT_EDCA[2:])
    assert conffile.parse("interface=wlan0\n").edca is None
    assert conffile.parse("ieee80211n=1\nwmm_enabled=0\n").edca is None


def test_the_aps_queues_are_read_as_hostapd_hands_them_to_the_kernel():
    lines = ("data2_cwmax=1023", "data2_burst=2.0", "data0_aifs=0", "data3_cwmin=20")
    text = "".join(f"tx_queue_{line}\n" for line in lines)
    bk, _, vi, vo = DEFAULT_AP_EDCA
    assert conffile.parse(text).ap_edca == (bk, AcParams(15, 1023, 3, 63 * 32), vi, replace(vo, aifsn=0))


def test_openwrts_file_is_found_for_each_radio_of_a_phy_and_each_link(tmp_path, monkeypatch):
    monkeypatch.setattr(conffile, "OPENWRT_DIRECTORY", tmp_path)
    bands = ("hw_mode=g", "hw_mode=a", "hw_mode=a\nop_class=133")
    for radio, band in enumerate(bands):
        (tmp_path / f"hostapd-phy0.{radio}.conf").write_text(
            f"{band}\ninterface=phy0.{radio}-ap0\nbss=mld0\n"
        )
    assert conffile.find("phy0.1-ap0", "phy0", 5180, None).name == "hostapd-phy0.1.conf"
    found = [conffile.find("mld0", "phy0", freq_mhz, None).name for freq_mhz in (2412, 5180, 6135)]
    assert found == [f"hostapd-phy0.{radio}.conf" for radio in range(3)]
    assert conffile.find("mld0", "phy0", None, None) is None


@pytest.fixture
def real(need, socket_dir):
    """The real hostapd, with no radio, started with a relative path to its file."""
    (socket_dir / "ap.conf").write_text(
        f"interface=apctltest0\ndriver=none\nctrl_interface={socket_dir}/run\nwmm_enabled=1\nwmm_ac_be_cwmin=5\n"
    )
    with subprocess.Popen(
        [need("hostapd"), "-t", "ap.conf"], cwd=socket_dir, stdout=subprocess.DEVNULL
    ) as process:
        try:
            wait_for(lambda: not is_stale(socket_dir / "run/apctltest0"))
            with AccessPoint("apctltest0", socket_dir / "run", timeout_s=60) as ap:
                yield ap
        finally:
            process.terminate()


def test_the_real_hostapd_leads_to_its_config_file(real):
    assert real.status().bsses[0].name == "apctltest0"
    assert real.configured().edca[Ac.BE].window == (31, 1023)


def test_the_stand_in_answers_as_the_real_hostapd_does(real):
    wmm = Wmm(edca=real.status() and real.configured().edca)
    sets = [
        ("vo_cwmin", 9),
        ("be_cwmin", 6),
        ("vo_cwmax", 9),
        ("vi_cwmin", 0),
        ("vi_cwmax", 16),
        ("x_cwmin", 1),
        ("be_txop_limit", 0xFFFF),
        ("be_txop_limit", 0x10000),
    ]
    replies = [real.request(f"SET wmm_ac_{key} {exponent}") for key, exponent in sets]
    assert replies == [wmm.set("wlan0", f"wmm_ac_{key}", exponent) for key, exponent in sets]
    assert replies[:3] == ["FAIL\n", "FAIL\n", "OK\n"]  # the first was stored
    assert real.request("GET wmm_ac_be_cwmin") == "FAIL\n"


def test_the_writer_repairs_the_real_hostapd(real):
    real.status()
    ownership = Ownership(real.configured().edca)
    assert real.request("SET wmm_ac_vo_cwmin 9") == "FAIL\n"
    Writer(real, ownership, save=lambda: None, pause=lambda: None).write(
        (*OPERATOR_EDCA[:3], DEFAULT_EDCA[Ac.VO])
    )
    assert real.request("SET wmm_ac_vo_cwmax 2") == "OK\n"  # so cwmin is no more than that again
