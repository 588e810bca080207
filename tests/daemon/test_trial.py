"""`apctl trial` as a process, with and without a daemon. The hwsim tests run it against real hostapd."""

import json
import os
import signal
from dataclasses import replace

import pytest

from apctl.core.decision import State
from apctl.daemon.api import client
from apctl.daemon.api.trials import LEASE_S, PROBLEM_S, TrialHost
from apctl.dot11.frames import Frames
from apctl.dot11.radio import Counters, Report
from tests.cli.test_cli import OPTIONAL, run_without
from tests.daemon.test_run import ONE_WINDOW, PATIENCE_S, WIDE, Site
from tests.hostapd.standin import OPERATOR
from tests.report.decisions import decision


@pytest.fixture
def site(socket_dir, checkout):
    with Site(socket_dir, checkout) as site:
        yield site


def test_a_running_daemon_makes_the_trial_and_steers_again_after_ctrl_c(site, apctl, capfd):
    site.start_steering()
    refused = apctl("trial", "wlan0", "--state-dir", site.state_dir, "--tune", "cw")
    assert refused.returncode == 2
    assert "leave out --tune" in refused.stderr

    trial = site.spawn("trial", "wlan0", "--json", "--report", site.folder / "trial.html")
    site.until(lambda status: "trial is measuring" in status["reason"])
    site.until_clients_have(OPERATOR)
    assert "under way" in client.ask(site.socket, "TRIAL-START 60")
    trial.send_signal(signal.SIGINT)
    assert trial.wait(PATIENCE_S) == 0
    assert json.loads(capfd.readouterr().out)["trial"]["verdict"] == "undecided"
    assert "BE, TXOP limits" in (site.folder / "trial.html").read_text()
    site.until_clients_have(WIDE)

    client.ask(site.socket, "PAUSE")
    assert "apctl resume" in client.ask(site.socket, "TRIAL-START 60")


def test_without_a_daemon_it_restores_on_ctrl_c_and_leaves_nothing_behind(site, capfd):
    site.congested = True
    trial = site.spawn("trial", "wlan0", *ONE_WINDOW)
    site.until_clients_have(WIDE)
    trial.send_signal(signal.SIGINT)
    assert trial.wait(PATIENCE_S) == 0
    assert site.heard() == {OPERATOR}
    assert [name for name in os.listdir(site.state_dir) if not name.endswith(".lock")] == []
    assert "Verdict: " in capfd.readouterr().out


def test_the_report_outlives_the_terminal(site):
    """As when the trial's load breaks the operator's own SSH connection."""
    master, terminal = os.openpty()
    trial = site.spawn("trial", "wlan0", "--report", site.folder / "trial.html", terminal=terminal)
    os.close(terminal)
    with open(master, "rb", buffering=0) as screen:
        site.until(lambda status: status["state"] != "waiting")
        while b"[" + b" " * 8 not in (shown := screen.read(4096)) and b"#" not in shown:  # the bar
            pass
    trial.send_signal(signal.SIGINT)
    trial.wait(PATIENCE_S)
    assert "trial on wlan0" in (site.folder / "trial.html").read_text()


@pytest.mark.parametrize(
    ("flags", "cause"), [(["--seconds", "0"], "from 1 to 3600"), (["--dry-run"], "cannot be a dry run")]
)
def test_what_makes_no_trial_is_refused_with_only_a_routers_packages(tmp_path, flags, cause):
    result, _ = run_without(OPTIONAL, "trial", "wlan0", "--state-dir", tmp_path, *flags)
    assert result.returncode == 2
    assert cause in result.stderr


class Hosted:
    """A trial of 100 s in a daemon whose clock the test moves."""

    def __init__(self):
        self.now_s = 0.0
        self.host = TrialHost(lambda: self.now_s)
        self.id = self.host.answer("TRIAL-START", "100", None)["id"]
        self.host.feed(self, None, Frames.of_report(0, Report()))

    def feed(self, _frames):
        return [decision(0)]

    def stations(self):
        return ()

    def after(self, seconds, refusal=None, problem=None):
        self.now_s += seconds
        self.host.end_if_due(refusal, problem)
        return self.host.answer("TRIAL", self.id, None)


def test_the_daemon_ends_a_trial_whose_client_has_died():
    hosted = Hosted()
    assert hosted.after(LEASE_S - 1)["running"]
    assert hosted.after(LEASE_S - 1)["running"]
    assert "stopped asking" in hosted.after(LEASE_S + 1)["failure"]
    assert "id" in hosted.host.answer("TRIAL-START", "100", None)
    assert "no such trial" in hosted.after(0)["error"]


def test_the_daemon_ends_a_trial_on_time():
    hosted = Hosted()
    assert [hosted.after(5)["running"] for _ in range(20)] == [True] * 19 + [False]
    outcome = hosted.after(5)
    assert (outcome["failure"], outcome["trial"]["verdict"]) == (None, "undecided")


def test_a_pause_ends_a_trial_at_once_and_a_problem_only_if_it_lasts():
    assert Hosted().after(1, refusal="paused")["failure"] == "paused"
    hosted = Hosted()
    assert hosted.after(PROBLEM_S * 0.6, problem="no hostapd")["running"]
    assert hosted.after(PROBLEM_S * 0.6, problem="no hostapd")["failure"] == "no hostapd"


def test_no_pair_spans_a_time_in_which_hostapd_was_away():
    """The outage would count against whichever parameters had their turn."""
    hosted = Hosted()
    hosted.feed = lambda frames: [
        replace(decision(0), end_us=int(frames.time_us[-1]), state=State.CONTROLLING)
    ]

    def phase_after_a_poll(problem):
        hosted.after(1, problem=problem)
        for _ in range(2):
            poll = Frames.of_report(round(1e6 * hosted.now_s), Report(counters=Counters({})))
            hosted.host.feed(hosted, None, poll)
        return hosted.host.answer("TRIAL", hosted.id, None)["trial"]["phase"]

    assert phase_after_a_poll(None)
    assert [phase_after_a_poll("no hostapd") for _ in range(2)] == [None, None]
    assert phase_after_a_poll(None)


@pytest.mark.parametrize("seconds", ["0", "-1", "nan", "1e9", "3601", "9" * 200])
def test_the_socket_refuses_a_length_that_cannot_be(seconds):
    host = TrialHost()
    assert "whole seconds" in host.answer("TRIAL-START", seconds, None)["error"]
    assert not host.running
