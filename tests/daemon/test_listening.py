"""When the daemon listens, how much, and what it then tells the pipeline and the recording."""

import os
import threading
from contextlib import closing
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from apctl.capture.files import read_capture
from apctl.capture.recording import Recorder
from apctl.core.pipeline import Pipeline
from apctl.core.settings import Settings
from apctl.daemon.decider import Decider
from apctl.daemon.listen import demand, recording_thread, sampling
from apctl.daemon.listen.recording_thread import RecordingThread
from apctl.daemon.listen.sources import Sources
from apctl.daemon.listen.timeline import Timeline
from apctl.dot11.edca import ParameterSet
from apctl.dot11.frames import BEACON, OWN_TX, QOS_DATA, REPORT, Frames, blank_row
from apctl.dot11.radio import Counters, Report, Setup, StationCounters
from benchmarks.recorded_listener import RecordedListener
from tests.capture import craft

BSSID, CLIENT = 0x020000000100, 0x02AA00000000
SECOND_US, TICK_US = 1_000_000, 100_000
ONE_FRAME = Frames.from_rows([blank_row(0, QOS_DATA)])


class Run:
    """`Sources` on simulated time, called when the loop would call it."""

    def __init__(self, given=False, no_monitor=False):
        self.listener = RecordedListener(given)
        self.sources = Sources(self.listener, no_monitor)
        self.ups = 0  # times that the monitor came up
        self.packets = 0
        self.read_us = []  # of every frame that the pipeline got
        self.switches = []  # the time, and whether it listens from then on

    def play(self, seconds, frames_per_s=0, burst=1, contended=False, shown=None):
        """Clients take turns to send `burst` frames. `shown` makes of them what the monitor shows."""
        listener, sources = self.listener, self.sources
        end_us = listener.now_us + round(seconds * SECOND_US)
        while (start_us := listener.now_us) < end_us:
            due_us = (start_us // TICK_US + 1) * TICK_US
            listener.now_us = now_us = min(due_us, sources.switch_us or due_us)
            numbers = np.arange(*(-(-each * frames_per_s // SECOND_US) for each in (start_us, now_us)))
            self.packets += len(numbers)
            frames = replace(
                ONE_FRAME[np.zeros(len(numbers), int)],
                time_us=numbers * SECOND_US // max(frames_per_s, 1),
                transmitter=CLIENT + numbers // burst % 7,
                receiver=np.full(len(numbers), BSSID),
            )
            listener.arrive(shown(frames) if shown else frames)
            sources.read([BSSID])
            if now_us % SECOND_US == 0:
                sources.add_poll(now_us, Counters({CLIENT: StationCounters(rx_packets=self.packets)}))
            rows = sources.timeline.take(now_us)
            self.read_us += rows.time_us[rows.kind != REPORT].tolist()
            told = (each for each in rows.reports if each.listening is not None)
            self.switches += [(int(rows.time_us[each.row]), each.listening) for each in told]
            was_open = listener.is_open
            sources.direct(contended, needed=False)
            self.ups += listener.is_open and not was_open
        return sources.summary()

    def stretches_us(self, after_s):
        pairs = pairwise(self.switches)
        return [(start, end) for (start, on), (end, _) in pairs if on and start >= after_s * SECOND_US]

    def read_per_s(self, start_s, end_s):
        return sum(start_s * SECOND_US <= each < end_s * SECOND_US for each in self.read_us) / (
            end_s - start_s
        )


def test_without_contention_the_monitor_never_comes_up():
    run = Run()
    summary = run.play(10, frames_per_s=80_000, burst=10**9)
    assert (run.ups, run.read_us, summary.mode, summary.monitor) == (0, [], "counters", None)


def test_with_no_monitor_asked_for_contention_changes_nothing():
    run = Run(no_monitor=True)
    assert "as configured" in run.play(3, 500, contended=True).reason
    assert run.ups == 0


def test_the_monitor_is_up_from_the_first_contention_until_a_while_after_the_last():
    run = Run()
    assert run.play(0.1, 500, contended=True).mode == "frames"
    assert run.play(demand.FIRST_LINGER_US / 1e6 - 1).mode == "frames"
    assert run.play(2).mode == "counters"
    assert [listening for _, listening in run.switches] == [False, True, False]


def test_a_given_monitor_is_never_taken_down():
    run = Run(given=True)
    run.play(1, 500, contended=True)
    assert run.play(30).mode == "frames"


@pytest.mark.parametrize("pause_s", [1, 14, 16, 31, 59, 100, 300])
def test_no_rhythm_of_contention_makes_the_monitor_flap(pause_s):
    wish, ups_s = demand.MonitorDemand(), []
    for now_s in range(3600):
        was_up = wish.up
        wish.update(now_s * SECOND_US, wanted=now_s % (pause_s + 1) == 0)
        ups_s += [now_s] * (wish.up and not was_up)
    assert all(later - earlier > 75 for earlier, later in pairwise(ups_s[2:]))
    wish.update(3600 * SECOND_US + demand.LAST_LINGER_US, wanted=False)
    assert not wish.up


def test_a_light_channel_is_heard_whole():
    run = Run(given=True)
    assert run.play(10, 2000, contended=True).mode == "frames"
    assert run.read_per_s(1, 10) == 2000


@pytest.mark.parametrize(("frames_per_s", "burst"), [(4000, 1), (10_000, 8), (80_000, 64), (80_000, 400)])
def test_a_fast_channel_is_heard_in_stretches_that_suit_the_pipeline(frames_per_s, burst):
    run = Run()
    summary = run.play(12, frames_per_s, burst, contended=True)
    stretches = run.stretches_us(after_s=3)
    listened_us = sum(end - start for start, end in stretches)
    share = (listened_us - stretches[-1][1] + stretches[-1][0]) / (stretches[-1][0] - stretches[0][0])
    assert (summary.mode, summary.share) == ("sampled", pytest.approx(share, rel=0.1))
    assert "sampled" in summary.reason

    assert all(50_000 <= end - start <= 200_000 for start, end in stretches)
    assert all(end - start < SECOND_US for (start, _), (_, end) in pairwise(stretches))
    assert share * frames_per_s / burst >= 0.95 * 40  # accesses
    assert share * frames_per_s <= 1.1 * max(sampling.FRAMES_PER_S, 0.06 * frames_per_s, 40 * burst)
    assert run.read_per_s(0.1, 2.1) >= 0.9 * min(frames_per_s, sampling.ONSET_FRAMES_PER_S)
    # What it says of its listening is true: every frame of each stretch came, and no other.
    first_us, last_us = stretches[0][0], stretches[-1][1]
    read = sum(first_us <= each < last_us for each in run.read_us)
    assert read == pytest.approx(listened_us * frames_per_s / 1e6, abs=len(stretches))


def test_contention_that_comes_and_goes_does_not_keep_the_work_high():
    run = Run(given=True)
    for _ in range(10):
        run.play(1, 20_000, 8, contended=True)
        run.play(1, 20_000, 8)
    assert run.read_per_s(3, 20) < 1.2 * sampling.FRAMES_PER_S


def test_sampling_ends_with_the_load():
    run = Run(given=True)
    assert run.play(3, 80_000, 64).mode == "sampled"
    assert run.play(6, 100).mode == "frames"


SILENCES = {
    "nothing": lambda frames: frames[:0],
    "only what the radio sends": lambda frames: replace(frames, status=frames.status | OWN_TX),
    "only another BSS": lambda frames: replace(frames, receiver=frames.receiver + 1),
}


@pytest.mark.parametrize("shown", SILENCES.values(), ids=SILENCES)
def test_a_silent_monitor_is_taken_down_and_seldom_tried_again(shown, caplog):
    run = Run()
    summary = run.play(4, 100, contended=True, shown=shown)
    assert (summary.mode, summary.monitor) == ("counters", None)
    assert "shows none of the packets" in summary.reason and "shows none" in caplog.text
    run.play(120, 100, contended=True, shown=shown)
    assert run.ups == 2


def test_a_given_monitor_that_was_silent_counts_again_once_it_hears():
    run = Run(given=True)
    assert run.play(4, 200, shown=SILENCES["nothing"]).mode == "counters"
    assert run.play(0.2, 200).mode == "frames"


def test_a_few_stretches_that_miss_the_clients_do_not_make_a_monitor_silent():
    run = Run()
    run.play(4, 80_000, 64, contended=True)
    assert run.play(5, 80_000, 64, contended=True, shown=SILENCES["only another BSS"]).mode == "sampled"


def test_a_quiet_bss_whose_driver_shows_no_beacons_is_not_called_silent(caplog):
    assert Run(given=True).play(30).mode == "frames"
    assert not caplog.text


def test_time_in_which_the_ring_was_full_is_not_listened_to():
    timeline = Timeline()
    timeline.set_listening(10, True)
    timeline.set_listening(500, False)
    timeline.mark_lost(300, 600)
    timeline.set_listening(700, True)
    timeline.mark_lost(800, 900)
    rows = timeline.take(1000)
    told = [(rows.time_us[each.row], each.listening) for each in rows.reports if each.listening is not None]
    assert told == [(10, False), (10, True), (300, False), (700, True), (800, False), (900, True)]


def test_an_idle_bss_is_found_not_congested_although_the_loop_seldom_ticks():
    pipeline, timeline, tally = Pipeline([BSSID]), Timeline(), Decider(Settings()).tally
    timeline.add_report(SECOND_US, Report(setup=Setup(ParameterSet(), ParameterSet())))
    for now_us in range(SECOND_US, 14 * SECOND_US, 3 * SECOND_US):
        timeline.add_report(now_us, Report(counters=Counters({CLIENT: StationCounters(0, 0, 0, 0)})))
        for decision in pipeline.feed(timeline.take(now_us + 150_000)):
            tally.add(decision)
    assert tally.verdict().outcome == "not-congested"


def test_a_recording_reads_as_the_rows_that_were_taken(tmp_path):
    records = [record._replace(time_us=1000 + 10 * row) for row, record in enumerate(craft.some_records(300))]
    taken = []
    with closing(RecordingThread(tmp_path / "air.pcapng", 1e6)) as recording:
        timeline = Timeline(recording.add)
        for start in range(0, len(records), 50):
            batch, now_us = records[start : start + 50], 1000 + 10 * start
            timeline.add_frames(
                craft.parse(*batch), [(each.data, each.original or len(each.data)) for each in batch]
            )
            timeline.set_listening(now_us + 205, start != 100)
            timeline.add_report(now_us + 100, Report(counters=Counters({CLIENT: StationCounters(start)})))
            if start:
                taken.append(timeline.take(now_us + 400))
            else:
                timeline.skip(now_us + 400)
    fed, read = Frames.concatenate(taken), Frames.concatenate(list(read_capture(tmp_path / "air.pcapng")))
    assert 150 < np.count_nonzero(fed.kind != REPORT) < 240 and BEACON in fed.kind
    craft.assert_same(read, fed)
    assert read.reports == fed.reports
    first, second, *_ = fed.reports  # of what was skipped, the poll is kept at its own time
    assert (fed.time_us[0], first.counters.stations.keys(), first.listening) == (1100, {CLIENT}, False)
    assert second.listening is True


def test_a_recording_leaves_half_of_the_free_space_to_others(tmp_path, monkeypatch, caplog):
    """On a router it shares a few megabytes of RAM with the saved state and hostapd's own files."""
    monkeypatch.setattr(os, "fstatvfs", lambda _: os.statvfs_result((1000, 1000, 99, 8, 8, 0, 0, 0, 0, 255)))
    with closing(RecordingThread(tmp_path / "air.pcapng", 1e8)) as recording:
        recording.add(Frames.concatenate([Frames.of_report(0, Report(listening=True))] * 200), ())
    assert 3900 < (tmp_path / "air.pcapng").stat().st_size <= 4000
    assert "half of the free space" in caplog.text


def test_a_disk_that_hangs_ends_the_recording_and_delays_nobody(tmp_path, monkeypatch, caplog):
    released = threading.Event()
    monkeypatch.setattr(Recorder, "add_report", lambda *_: released.wait())
    with closing(RecordingThread(tmp_path / "air.pcapng", 1e6)) as recording:
        for now_us in range(recording_thread.MAX_WAITING_BATCHES + 10):
            recording.add(Frames.of_report(now_us, Report()), [])
        assert not recording.active
        released.set()
    assert caplog.text.count("does not keep up") == 1
