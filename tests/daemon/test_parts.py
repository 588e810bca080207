"""The clock, the log's limits, and the documents that the daemon hands out."""

import logging
import os
import stat
import time
from contextlib import closing
from dataclasses import replace

import pytest

from apctl.core.decision import AcDecision, Decision, State
from apctl.daemon.api import metrics
from apctl.daemon.api.display import overview
from apctl.daemon.api.protocol import answer
from apctl.daemon.api.server import Server, group_id
from apctl.daemon.api.status import Snapshot
from apctl.daemon.apply.messages import View
from apctl.daemon.listen.clock import SteadyClock
from apctl.daemon.listen.sources import Listening
from apctl.daemon.process.logs import REPEAT_AFTER_S, REPEATS_ALLOWED, RepeatLimit
from apctl.dot11.edca import Ac, AcParams, ParameterSet
from apctl.dot11.frames import Frames
from apctl.errors import InputError
from apctl.parse.single import malformed_row
from apctl.radio.poller import RadioSummary

HOUR_US = 3_600_000_000


class Clocks:
    def __init__(self):
        self.monotonic_us, self.day_us = 5_000_000, 1_800_000_000_000_000

    def tick(self, microseconds):
        self.monotonic_us += microseconds
        self.day_us += microseconds
        return self.day_us


@pytest.mark.parametrize("jump_us", [0, 20_000, -HOUR_US, HOUR_US, -1_700_000_000_000_000, 400_000, -400_000])
def test_frames_keep_their_spacing_when_the_time_of_day_jumps(monkeypatch, jump_us):
    clocks = Clocks()
    monkeypatch.setattr(time, "time_ns", lambda: clocks.day_us * 1000)
    monkeypatch.setattr(time, "monotonic_ns", lambda: clocks.monotonic_us * 1000)
    clock, start_us = SteadyClock(), clocks.day_us
    times_us = []
    for batch in range(4):
        stamps = [clocks.tick(1000) for _ in range(5)]
        clocks.day_us += jump_us if batch == 1 else 0
        stamps += [clocks.tick(1000) for _ in range(5)]
        times_us += clock.restamp(Frames.from_rows(list(map(malformed_row, stamps)))).time_us.tolist()
    assert times_us == [start_us + 1000 * number for number in range(1, 41)]


def test_a_repeated_warning_is_limited_and_then_counted():
    now_s = 0.0
    limit = RepeatLimit(lambda: now_s)

    def record(message, level=logging.WARNING):
        return logging.LogRecord("apctl", level, "", 0, message, (now_s,), None)

    assert sum(limit.filter(record("lost %s")) for _ in range(1000)) == REPEATS_ALLOWED
    assert limit.filter(record("another %s"))
    assert all(limit.filter(record("a change %s", logging.INFO)) for _ in range(10))
    now_s = REPEAT_AFTER_S
    later = record("lost %s")
    assert limit.filter(later)
    assert f"{1000 - REPEATS_ALLOWED} more like this" in later.getMessage()


def test_the_socket_opens_to_a_group_only_when_asked(socket_dir):
    with closing(Server(socket_dir / "wlan0", group_id(str(os.getegid())), str.upper)):
        assert stat.S_IMODE((socket_dir / "wlan0").stat().st_mode) == 0o660
    with pytest.raises(InputError, match="no group called no-such-group"):
        group_id("no-such-group")


class Waiting:
    """A daemon that knows nothing yet, with awkward text wherever text can get in."""

    def __init__(self, radio=None):
        self._radio = radio or RadioSummary()
        self.news = {}

    def status(self):
        counters = dict.fromkeys(("captured", "drops", "malformed", "foreign_beacons"), 0)
        reason = "bad\nstate=idle\x1b[2J"
        unknown = dict.fromkeys(("decision", "tally"))
        known = {"view": View(), "paused": False, "steering": False, "radio": self._radio}
        known["listening"] = Listening()
        snapshot = Snapshot('w"l\\n', "phy0", 0, "waiting", reason, counters=counters, **unknown, **known)
        return replace(snapshot, **self.news).to_json()

    def stations(self):
        return ()


def test_what_is_unknown_is_null_and_left_out_of_the_metrics():
    status = Waiting().status()
    assert [status["ac"]["BE"][key] for key in ("cwmin", "stations", "p_obs")] == [None] * 3
    samples = [line for line in metrics.render(status).splitlines() if not line.startswith("#")]
    assert 'apctl_state{iface="w\\"l\\\\n",state="waiting"} 1' in samples
    assert not any(word in line for line in samples for word in ("probability", "cwmin", "survey", "rts"))


def test_the_drivers_survey_and_rts_counters_are_handed_out():
    daemon = Waiting(RadioSummary(1, survey_busy=0.4, ap_rts_answered=12, ap_rts_failed=3))
    lines = set(answer(daemon, "STATUS").splitlines())
    assert {"associated=1", "survey_busy=0.4", "ap_rts_answered=12", "ap_rts_failed=3"} <= lines
    samples = {
        line.partition("{")[0]: line.split()[-1] for line in metrics.render(daemon.status()).splitlines()
    }
    assert samples["apctl_survey_busy_ratio"] == "0.4"
    assert (samples["apctl_ap_rts_answered_total"], samples["apctl_ap_rts_failed_total"]) == ("12", "3")


def test_txop_limits_and_the_aps_queues_show_in_the_status_its_table_and_the_metrics():
    operator = ParameterSet()
    clients = (operator.clients[Ac.BK], AcParams(127, 127, 3, 2048), *operator.clients[Ac.VI :])
    ap = (operator.ap[Ac.BK], AcParams(31, 63, 3, 4096), *operator.ap[Ac.VI :])
    acs = tuple(AcDecision(*each.window, 5, 0.3, 0.01, 0.2, txop_us=each.txop_us) for each in clients)
    daemon = Waiting()
    daemon.news = {
        "state": "controlling",
        "decision": Decision(0, State.CONTROLLING, "", acs, ap=ap),
        "view": View(None, operator=operator, in_force=ParameterSet(clients, ap), ap_known=True),
    }
    lines = set(answer(daemon, "STATUS").splitlines())
    assert {
        "p_obs[BE]=0.3",
        "in_force_txop_us[BE]=2048",
        "ap_operator[BE]=15/63",
        "ap_in_force[BE]=31/63",
    } <= lines
    rows = [line.split() for line in overview(daemon.status()).splitlines()]
    assert ["BE", "5", "0.30", "0.20", "15/1023", *["127/127", "2048us"] * 2] in rows
    assert ["AP's", "BE", "-", "-", "-", "15/63", *["31/63", "4096us"] * 2] in rows
    text = metrics.render(daemon.status() | {"iface": "wlan0"})
    assert 'apctl_txop_limit_seconds{iface="wlan0",ac="BE",set="in_force"} 0.002048\n' in text


def test_text_stays_on_its_line_in_the_status():
    lines = answer(Waiting(), "STATUS").splitlines()
    assert "reason=bad\\nstate=idle\\x1b[2J" in lines
    assert answer(Waiting(), "STA-FIRST") == ""
