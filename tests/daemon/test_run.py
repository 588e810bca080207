"""The daemon as a process: its signals, its socket, its metrics and its dealings with systemd."""

import json
import os
import re
import signal
import socket
import stat
import subprocess
import sys
import threading
import time
import urllib.error
import urllib.request
from contextlib import ExitStack, suppress

import pytest

from apctl.daemon.api import client
from apctl.dot11.address import format_mac
from apctl.dot11.edca import Window
from apctl.sim.scenario import MONITORS, Flow, Scenario, Stations
from tests.daemon.live_cell import LiveCell
from tests.daemon.rig import transmit
from tests.daemon.waiting import wait_for
from tests.hostapd.standin import OPERATOR, Client, FakeHostapd
from tests.radio.standin import FakeRadio

PATIENCE_S = 120
STATIONS = range(0x02AA00000001, 0x02AA00000001 + 70)
UPLOADERS = 6
CELL = Scenario(
    (Stations(UPLOADERS, (Flow(packet_bytes=1400),), 6, addresses=tuple(STATIONS[:UPLOADERS])),),
    monitor=MONITORS["ideal"],
)
ONE_WINDOW = ("--cw-floor", "BE=127", "--cw-ceiling", "BE=127")  # so that the tests know what it will choose
WIDE = (OPERATOR[0], Window(127, 127), *OPERATOR[2:])


class Site(ExitStack):
    def __init__(self, folder, checkout):
        super().__init__()
        self.folder, self._checkout = folder, checkout
        self.state_dir, self.log_file = folder / "state", folder / "log"
        self.socket = self.state_dir / "wlan0"
        self.hostapd = self.enter_context(FakeHostapd(folder / "hostapd", ("wlan0", "guest"), interval_tu=40))
        self.clients = [Client(self.hostapd.wmm, bss) for bss in self.hostapd.bssids]
        self.radio = FakeRadio(("wlan0", "guest"))
        self.enter_context(self.radio.listen(folder / "nl80211"))
        self.congested = False
        self._cell = LiveCell(CELL, self.hostapd, self.radio, idle=STATIONS[UPLOADERS:])
        self._playing = threading.Lock()
        self._cell.before_poll = self._catch_up  # so that the counters are right however slow this machine is
        self.radio.survey = None
        self._catch_up()
        ending = threading.Event()
        beaconing = threading.Thread(target=self._beacon, args=(ending,))
        beaconing.start()
        self.callback(beaconing.join)
        self.callback(ending.set)

    def _beacon(self, ending):
        while not ending.wait(0.02):
            self._catch_up()

    def _catch_up(self):
        with self._playing:
            while self._cell.due_s <= time.monotonic():
                transmit(self.folder, self._cell.next_interval(self.congested))
                self.heard()

    def spawn(self, command, iface, *flags, terminal=None, **environment):
        places = ["--state-dir", self.state_dir, "--hostapd-dir", self.hostapd.directory]
        places += ["--hostapd-config", self.hostapd.config]
        argv = [sys.executable, "-m", "tests.daemon.rig", self.folder, command, iface, *places, *flags]
        with self.log_file.open("a") as log:
            environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"} | environment
            process = subprocess.Popen(
                argv, cwd=self._checkout, stdout=terminal, stderr=terminal or log, env=environment
            )
        self.callback(process.wait)
        self.callback(process.kill)
        return process

    def start_steering(self, *flags, **environment):
        self.congested = True
        daemon = self.spawn(
            "run", "wlan0", *(() if "--config" in flags else ONE_WINDOW), *flags, **environment
        )
        self.until_clients_have(WIDE)
        self.until(lambda status: status["counters"]["changes"])
        return daemon

    def until(self, condition):
        def attempt():
            with suppress(client.NoDaemon):
                return condition(status := client.status(self.socket)) and status

        return wait_for(attempt, PATIENCE_S)

    def heard(self):
        with self.hostapd.lock:
            return {client.hear() for client in self.clients}

    def until_clients_have(self, windows):
        wait_for(lambda: self.heard() == {windows}, PATIENCE_S)

    @property
    def log(self):
        return self.log_file.read_text()


@pytest.fixture
def site(socket_dir, checkout):
    with Site(socket_dir, checkout) as site:
        yield site


def free_port():
    with socket.socket() as sock:
        sock.bind(("127.0.0.1", 0))
        return sock.getsockname()[1]


@pytest.fixture(scope="module")
def steering(checkout, module_socket_dir):
    """One daemon for the tests that only ask it things."""
    with Site(module_socket_dir, checkout) as site:
        site.port = free_port()
        site.start_steering("--metrics", str(site.port))
        yield site


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT, signal.SIGQUIT])
def test_a_signal_restores_and_leaves_nothing_behind(site, number):
    daemon = site.start_steering()
    site.hostapd.set_by_hand("wmm_ac_be_cwmin", 5)  # at the last moment
    daemon.send_signal(number)
    assert daemon.wait(PATIENCE_S) == 0
    assert site.heard() == {(OPERATOR[0], Window(31, 63), *OPERATOR[2:])}
    assert {path.suffix for path in site.state_dir.iterdir()} == {".lock"}
    assert (site.radio.monitors_made, site.radio.netdev("apctl0")) == (1, None)


def test_a_crash_restores_too(site):
    daemon = site.start_steering()
    (site.folder / "crash").touch()
    assert daemon.wait(PATIENCE_S) == 1
    assert site.heard() == {OPERATOR}
    assert "ZeroDivisionError" in site.log


def test_restore_after_a_kill_between_two_sets(site, apctl):
    site.congested = True
    daemon = site.spawn("run", "wlan0", *ONE_WINDOW)
    site.hostapd.before_set = lambda: not site.hostapd.sets and daemon.kill()
    daemon.wait(PATIENCE_S)
    assert OPERATOR != site.hostapd.wmm.advertised != WIDE
    assert site.spawn("restore", "wlna0").wait(PATIENCE_S) == 0
    assert "there is no interface wlna0; values are saved for wlan0" in site.log
    assert site.spawn("restore", "wlan0").wait(PATIENCE_S) == 0
    assert site.heard() == {OPERATOR}
    assert {path.suffix for path in site.state_dir.iterdir()} == {".lock"}
    assert "nothing to restore" in apctl("restore", "wlan0", "--state-dir", site.state_dir, check=True).stdout


def test_pause_and_resume(site, apctl):
    site.start_steering()
    apctl("pause", "--state-dir", site.state_dir, check=True)
    assert site.heard() == {OPERATOR}
    status = client.status(site.socket)
    assert (status["state"], status["ac"]["BE"]["cwmin"]) == ("paused", 7)
    assert (status["ac"]["BE"]["txop_us"], status["ap"]) == (0, status["ap_in_force"])
    apctl("resume", "--state-dir", site.state_dir, check=True)
    site.until_clients_have(WIDE)


def test_sighup_reloads_and_a_bad_config_is_refused(site):
    config = site.folder / "apctl.toml"
    config.write_text("[ac.BE]\ncw_floor = 127\ncw_ceiling = 127\n")
    daemon = site.start_steering("--config", config)
    config.write_text("[ac.BE]\ncw_floor = 63\ncw_ceiling = 63\n")
    daemon.send_signal(signal.SIGHUP)
    site.until_clients_have((WIDE[0], Window(63, 63), *WIDE[2:]))
    config.write_text("[ac.BE]\ncw_cieling = 31\n")
    daemon.send_signal(signal.SIGHUP)
    wait_for(lambda: "the old one kept" in site.log)
    refused_at = client.status(site.socket)["t"]
    assert site.until(lambda status: status["t"] > refused_at)["ac"]["BE"]["cwmin"] == 63


def test_a_monitor_that_vanishes_is_done_without_until_it_is_back(site):
    site.start_steering()
    (site.folder / "no-monitor").touch()
    status = site.until(lambda status: status["listening"] == "counters")
    assert "apctl0 is not available" in status["listening_reason"]
    assert (status["state"], status["monitor"]) == ("controlling", None)
    (site.folder / "no-monitor").unlink()
    site.until(lambda status: (status["listening"], status["monitor"]) == ("frames", "apctl0"))


def test_decisions_go_on_while_hostapd_is_stopped(site):
    site.start_steering()
    site.hostapd.stopped = True
    stopped_at = site.until(lambda status: "does not answer" in status["reason"])["t"]
    site.until(lambda status: status["t"] > stopped_at)
    site.congested = False
    site.hostapd.stopped = False
    site.until_clients_have(OPERATOR)


def test_a_dry_run_writes_nothing_and_gives_the_verdict(site):
    site.congested = True
    daemon = site.spawn("run", "wlan0", "--dry-run", *ONE_WINDOW)
    status = site.until(lambda status: status["verdict"]["outcome"] == "helps")
    assert (status["state"], status["ac"]["BE"]["cwmin"]) == ("controlling", 127)
    assert "verdict=apctl would help here" in client.ask(site.socket, "STATUS")
    daemon.terminate()
    assert daemon.wait(PATIENCE_S) == 0
    assert site.hostapd.sets == []
    assert site.log.count("would help here, by about") == 2  # when it became clear, and at the end


def test_a_driver_without_monitor_mode_is_steered_from_its_counters(site):
    site.radio.has_monitor_mode = False
    site.start_steering()
    status = site.until(bool)
    assert status["listening"] == "counters"
    assert "cannot create the monitor interface apctl0: Operation not supported" in status["listening_reason"]
    assert site.log.count("working from the driver's counters") == 1


def test_systemd_hears_readiness_the_watchdog_and_the_status(site):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(site.folder / "notify"))
        systemd.settimeout(PATIENCE_S)
        daemon = site.spawn("run", "wlan0", NOTIFY_SOCKET=str(site.folder / "notify"), WATCHDOG_USEC="400000")
        heard = [systemd.recv(4096)]
        while heard.count(b"WATCHDOG=1") < 2 or b"STATUS=idle: no client is backlogged" not in heard:
            heard.append(systemd.recv(4096))
        daemon.terminate()
        wait_for(lambda: systemd.recv(4096) == b"STOPPING=1")
    assert heard[0] == b"READY=1"


def test_a_second_daemon_or_a_restore_on_the_same_radio_is_refused(steering):
    assert steering.spawn("run", "guest").wait(PATIENCE_S) == 1
    assert "another apctl is already running on phy0" in steering.log
    assert steering.spawn("restore", "wlan0").wait(PATIENCE_S) == 1
    assert steering.heard() == {WIDE}


def test_status_and_stations(steering, apctl):
    where = ("--state-dir", steering.state_dir)
    status = json.loads(apctl("status", "--json", *where, check=True).stdout)
    assert (status["state"], status["source"], status["associated"]) == (
        "controlling",
        "beacon",
        len(STATIONS),
    )
    assert (status["operator"]["BE"]["cwmin"], status["in_force"]["BE"]["cwmin"]) == (7, 127)
    lines = apctl("status", "-i", "wlan0", *where, check=True).stdout.splitlines()
    assert {"state=controlling", f"stations[BE]={UPLOADERS}", "operator[BE]=7/63", "delay_us[VO]=N/A"} <= set(
        lines
    )
    assert status["tunable"] == ["cw", "txop", "ap"]
    stations = json.loads(apctl("stations", "--json", *where, check=True).stdout)
    assert [station["mac"] for station in stations] == list(map(format_mac, STATIONS))
    busiest = apctl("stations", *where, check=True).stdout.splitlines()[1]
    assert re.fullmatch(
        r"02:aa:00:00:00:0. +0 +0 +[1-9]\d* +\d+ +\d+\.\d\d +6\.0 +BE +(yes|-) +-", busiest.strip()
    )


def test_watch_repeats_until_ctrl_c(steering, apctl):
    argv = [*apctl.command, "status", "--watch", "--state-dir", steering.state_dir]
    with subprocess.Popen(argv, stdout=subprocess.PIPE, text=True) as watch:
        rows = (line.split() for line in watch.stdout if line.startswith("BE"))
        for row in (next(rows), next(rows)):
            assert (row[:2], row[4:6]) == (["BE", str(UPLOADERS)], ["7/63", "127/127"])
        watch.send_signal(signal.SIGINT)
        watch.communicate()
    assert watch.returncode == 0


def test_status_imports_nothing_heavy(steering):
    argv = [sys.executable, "-X", "importtime", "-m", "apctl", "status", "--state-dir", steering.state_dir]
    imports = subprocess.run(argv, capture_output=True, text=True, check=True).stderr
    names = {line.split("|")[-1].strip() for line in imports.splitlines()}
    assert "apctl.daemon.api.client" in names
    assert not names & {"numpy", "pyroute2", "dataclasses", "logging", "apctl.config", "apctl.core"}


def test_with_no_daemon_status_exits_1(socket_dir, apctl):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as stale:
        stale.bind(str(socket_dir / "wlan0"))
    for arguments in ((), ("-i", "wlan0")):
        result = apctl("status", "--state-dir", socket_dir, *arguments)
        assert (result.returncode, result.stdout) == (1, "")
        assert "no daemon is running" in result.stderr


def test_the_real_hostapd_cli_works(steering, need):
    def cli(*command):
        argv = [need("hostapd_cli"), "-p", steering.state_dir, "-i", "wlan0", *command]
        return subprocess.run(argv, capture_output=True, text=True, timeout=PATIENCE_S).stdout.splitlines()

    assert cli("ping") == ["PONG"]
    assert {"state=controlling", "in_force[BE]=127/127", "write_failures=0"} <= set(cli("status"))
    everyone = cli("all_sta")
    assert [line for line in everyone if "=" not in line] == list(map(format_mac, STATIONS))
    assert "rate_mbps=6.0" in cli("sta", format_mac(STATIONS[3]))
    assert cli("sta", "02:00:00:00:00:99") == ["FAIL"]
    assert cli("mib") == ["UNKNOWN COMMAND"]


def test_the_socket_is_closed_to_other_users(steering):
    assert stat.S_IMODE(steering.socket.stat().st_mode) == 0o600


def test_a_client_that_sends_nonsense_and_never_reads_holds_up_nobody(steering):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as careless:
        careless.bind("")
        careless.connect(str(steering.socket))
        careless.settimeout(PATIENCE_S)
        for nonsense in (b"", b"\xff\0" * 5000, b"STA \xff", b"STATIONS-JSON x"):
            careless.send(nonsense)
        with pytest.raises(ConnectionError):  # it is cut off before its replies fill the daemon's buffer
            for _ in range(10_000):
                careless.send(b"STATIONS-JSON")
        before = steering.until(bool)["t"]
        steering.until(lambda status: status["t"] > before)


def test_metrics_pass_promtool_while_another_client_dawdles(steering, need):
    url = f"http://127.0.0.1:{steering.port}"
    fetch = urllib.request.build_opener(urllib.request.ProxyHandler({})).open
    with socket.create_connection(("127.0.0.1", steering.port)) as dawdler:
        dawdler.send(b"GET /met")
        text = fetch(f"{url}/metrics", timeout=PATIENCE_S).read().decode()
    assert 'apctl_cwmin_slots{iface="wlan0",ac="BE",set="in_force"} 127\n' in text
    assert 'apctl_ap_cwmin_slots{iface="wlan0",ac="BE",set="operator"} 15\n' in text
    assert 'apctl_state{iface="wlan0",state="controlling"} 1\n' in text
    check = subprocess.run([need("promtool"), "check", "metrics"], input=text, text=True, capture_output=True)
    assert check.returncode == 0, check.stdout + check.stderr
    with pytest.raises(urllib.error.HTTPError, match="404"):
        fetch(url, timeout=PATIENCE_S)


def test_metrics_listen_on_loopback_only(steering):
    with open("/proc/net/tcp") as table:
        listening = [row[1] for row in map(str.split, table) if row[3] == "0A"]
    assert [each for each in listening if each.endswith(f":{steering.port:04X}")] == [
        f"0100007F:{steering.port:04X}"
    ]
