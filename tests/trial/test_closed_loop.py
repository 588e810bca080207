"""Trials of the real pipeline in the simulator, directly and through `apctl replay --trial`."""

import json
import subprocess
from dataclasses import replace

import pytest

from apctl.core.pipeline import Pipeline
from apctl.dot11.address import format_mac
from apctl.dot11.edca import ACS, DEFAULT_EDCA, AcParams, ParameterSet
from apctl.dot11.frames import Frames
from apctl.sim.cell import BSSID, Cell
from apctl.sim.controllers import Apctl, ApctlOnTrial, Fixed
from apctl.sim.loop import run
from apctl.sim.pcap import PcapWriter
from apctl.sim.scenario import MONITORS, Flow, Scenario, Stations
from apctl.trial import wording
from apctl.trial.pipeline import Trial
from benchmarks.trials import InsistentOnTrial, trial_without_effect
from tests.report.browser import render

# Long, slow frames fill the channel with few events.
CROWD = Stations(12, (Flow(packet_bytes=2200),), rate_mbps=6)
TIGHT = (DEFAULT_EDCA[0], AcParams(7, 31, 3, 0), *DEFAULT_EDCA[2:])
CONGESTED = Scenario((CROWD,), edca=TIGHT, settle_s=0, duration_s=60)


def result_of(scenario, controller):
    run(scenario, controller)
    return controller.trial.result()


def parameters_in(tick):
    keys = ("cwmin", "cwmax", "aifsn", "txop_us")
    sides = ([AcParams(*(tick[side][ac.name][key] for key in keys)) for ac in ACS] for side in ("ac", "ap"))
    return ParameterSet(*map(tuple, sides))


@pytest.fixture(scope="module")
def replayed(apctl, tmp_path_factory):
    """The ticks and the page of a replay whose cell does as it says, from frames alone."""
    page = tmp_path_factory.mktemp("trial") / "trial.html"
    flags = ["--json", "--trial", "--seed", "1", "--bssid", format_mac(BSSID), "--report", page]
    pipes = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
    with subprocess.Popen([*apctl.command, "replay", "-", *flags], **pipes) as process:
        cell, writer, ticks = Cell(CONGESTED), PcapWriter(process.stdin), []
        while cell.now_us < 60e6:
            writer.write(cell.step().frames)
            process.stdin.flush()
            while (ticks[-1]["t"] if ticks else 0) < cell.now_us / 1e6 - 0.25:
                ticks.append(json.loads(process.stdout.readline()))
                cell.advertise(parameters_in(ticks[-1]))
        process.stdin.close()
        ticks += map(json.loads, process.stdout)
    assert process.returncode == 0
    return ticks, page


def test_replay_finds_the_gain_of_a_plain_run_and_shows_it_in_a_browser(replayed, need, tmp_path):
    ticks, page = replayed
    plain = replace(CONGESTED, settle_s=3, duration_s=20)
    default, steered = run(plain, Fixed()), run(plain, Apctl())
    result = ticks[-1]["trial"]
    assert result["verdict"] == "helps"
    assert result["gain_low"] < steered.geomean_mbps / default.geomean_mbps - 1 < result["gain_high"]
    assert result["total_mbps"] == pytest.approx(
        {"operator": default.total_mbps, "apctl": steered.total_mbps}, rel=0.1
    )
    assert result["worst_mbps"]["apctl"] == min(each["up_mbps"]["apctl"] for each in result["stations"])
    assert [each["follows"] for each in result["stations"]].count(False) == 0
    assert len(result["stations"]) == CROWD.count

    assert ticks[0]["trial"].items() >= {"verdict": "undecided", "gain": None, "gain_low": None}.items()
    for tick in ticks:
        changed = parameters_in(tick) != ParameterSet(TIGHT)
        assert changed == (tick["state"] == "controlling")
        assert not changed or tick["trial"]["phase"] == "apctl"

    seen = render(page.read_text(), need("chromium"), tmp_path)
    assert seen["text"].startswith(f"apctl helps here, by about {result['gain']:.0%}")
    assert all(each["mac"] in seen["text"] for each in result["stations"])
    assert "Gain in the geometric mean" in seen["text"]
    assert min(seen["widths"][:10]) > 300  # the pairs and the parameters
    assert seen["overflow"] <= 0


def test_from_counters_it_tells_each_station_both_ways_and_finds_harm():
    both_ways = replace(CROWD, count=1, flows=(*CROWD.flows, Flow(packet_bytes=2200, downlink=True)))
    scenario = Scenario((CROWD, both_ways), monitor=MONITORS["none"], settle_s=0, duration_s=90)
    result = result_of(scenario, InsistentOnTrial(seed=1, cw=1))
    default = run(replace(scenario, duration_s=30), Fixed())
    assert result["verdict"] == "harms"
    assert result["tried"] == "BE 15/1023 -> 1/1"
    assert result["total_mbps"]["operator"] == pytest.approx(default.total_mbps, rel=0.05)
    assert [each["down_mbps"]["operator"] > 0 for each in result["stations"]] == [False] * 12 + [True]
    assert "Verdict: apctl costs throughput here" in wording.text(result)


def test_a_light_cell_is_left_alone_and_its_operator_told_what_load_to_make():
    light = Scenario((Stations(3, (Flow(load_mbps=0.2),)),), settle_s=0, duration_s=10)
    result = result_of(light, ApctlOnTrial())
    assert (result["verdict"], result["gain"], result["tried"]) == ("undecided", None, None)
    assert result["headline"] == "Too little load to tell"
    assert "iperf3" in result["detail"]


def test_a_capture_that_cannot_obey_gives_no_figure_however_it_is_cut():
    cell = Cell(CONGESTED)
    steps = [cell.step().frames for _ in range(130)]
    whole, cut = (Trial(Pipeline([BSSID]), 1, BSSID) for _ in range(2))
    ticks = whole.feed(Frames.concatenate(steps)) + whole.finish()
    assert ticks == [tick for frames in steps for tick in cut.feed(frames)] + cut.finish()
    assert ticks[-1].so_far["gain"] is None
    assert ticks[-1].so_far["headline"] == "The parameters did not come into force"


def test_deaf_clients_under_a_drifting_load_show_no_effect():
    for seed in range(1, 5):
        controller = trial_without_effect(seed, 70, insist=True)
        assert controller.trial.result()["gain_low"] is not None
        assert not controller.verdicts & {"helps", "harms"}
