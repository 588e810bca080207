"""The parts of the ns-3 benchmark that need no ns-3."""

import math
import sys

import pytest

from apctl.core.decision import AcDecision, Decision, State
from apctl.dot11.edca import Ac, ParameterSet
from apctl.errors import ApctlError
from benchmarks.ns3.__main__ import README_PICTURE, parse_arguments
from benchmarks.ns3.cells import CALL, CELLS, DOWNLOAD, FAR_M, NEIGHBOUR_AP_M, UPLOAD, CellPlan, Clients
from benchmarks.ns3.controllers import TITLES, TUNING, RecordedCac, fingerprint, parameters_of, steering
from benchmarks.ns3.figures import STARVED_MBPS, Delivery, Figures, figures_of
from benchmarks.ns3.picture import draw
from benchmarks.ns3.run import Job
from benchmarks.ns3.simulator import BEACON_INTERVAL_US, Ns3Crash, Simulator, spawn
from benchmarks.ns3.table import markdown

BSSID = "02:00:00:00:00:01"
CELL = CellPlan(
    "some of everything",
    (Clients(2, UPLOAD), Clients(1, CALL, Ac.VO), Clients(1, DOWNLOAD, distance_m=FAR_M, neighbour=True)),
)
RESULTS = {
    "calls": {
        "default": [Figures(1, 20, 0.5, math.inf, None), Figures(3, 30, 0.7, 200, None)],
        "apctl": [Figures(2, 40, 1.5, 4, None), Figures(3, 42, 2.5, 5, None)],
    },
    "neighbour": {
        "default": [Figures(2, 10, 1, None, 3)] * 2,
        "apctl": [Figures(1.999, 10, 1, None, 3)] * 2,
    },
}


def test_the_seed_alone_places_the_clients_at_their_distance_from_their_own_ap():
    commands = list(CELL.commands(1))
    assert commands == list(CELL.commands(1)) != list(CELL.commands(2))
    _, bss, x, y = commands[5].split()
    assert bss == "1"
    assert FAR_M[0] <= math.dist((float(x), float(y)), (NEIGHBOUR_AP_M, 0)) <= FAR_M[1]
    assert commands[6:] == [
        "tcp 0 up BE",
        "tcp 1 up BE",
        "udp 2 up VO 172 1 20000",
        "udp 2 down VO 172 1 20000",
        "tcp 3 down BE",
    ]


def test_a_tuning_reaches_our_clients_and_ap_but_not_the_neighbour():
    assert [command for command in Job(CELL, "fixed", 1).commands() if " BE " in command] == [
        "edca 0 clients BE 511 511 3 4096",
        "edca 0 ap BE 31 63 3 4096",
        "edca 1 clients BE 15 1023 3 0",
        "edca 1 ap BE 15 63 3 0",
    ]


def test_transfers_calls_and_neighbours_are_counted_apart():
    up, down = Delivery(0.07, range(1000, 11_000, 1000)), Delivery(0.07, range(11_000, 21_000, 1000))
    figures = figures_of(CELL, [Delivery(2), Delivery(8), up, down, Delivery(3)])
    assert figures == pytest.approx(Figures(4, 10, 2, 19, 3))


@pytest.mark.parametrize(("lost", "delay_ms"), [(5, 1), (6, math.inf)])
def test_lost_packets_and_starved_flows_count(lost, delay_ms):
    call = Delivery(0.07, [None] * lost + [1000] * (100 - lost))
    figures = figures_of(CELL, [Delivery(0), Delivery(1), call, call, Delivery(3)])
    assert figures[:4] == pytest.approx((math.sqrt(STARVED_MBPS), 1, 0, delay_ms))


def test_a_cell_without_transfers_is_judged_by_its_calls():
    cell = CellPlan("light", (Clients(1, CALL),))
    assert figures_of(cell, [Delivery(1, [500]), Delivery(4, [500])]).geomean_mbps == pytest.approx(2)


def test_a_tick_gives_the_whole_parameter_set():
    clients = tuple(AcDecision(p.cwmin, p.cwmax, aifsn=p.aifsn, txop_us=p.txop_us) for p in TUNING.clients)
    assert parameters_of(Decision(0, State.CONTROLLING, "", clients, ap=TUNING.ap).to_json()) == TUNING


def test_only_apctls_runs_are_never_cached():
    fingerprints = {name: fingerprint(name) for name in TITLES}
    assert fingerprints.pop("apctl") is None
    assert len(set(fingerprints.values()) - {None}) == len(fingerprints)


def test_cac_widens_best_effort_alone_from_a_recording_of_a_crowd(apctl, tmp_path):
    path = tmp_path / "air.pcap"
    apctl("simulate", "crowd", "--controller", "default", "--duration", "0.5", "--pcap", path, check=True)
    cac = RecordedCac(BSSID)
    with path.open("rb") as capture:
        pieces = iter(lambda: capture.read(20_000), b"")
        *_, wanted = (cac.decide(piece, n * BEACON_INTERVAL_US) for n, piece in enumerate(pieces, 1))
    assert wanted.clients[Ac.BE].cwmin > ParameterSet().clients[Ac.BE].cwmin
    assert (wanted.clients[Ac.VI], wanted.ap) == (ParameterSet().clients[Ac.VI], ParameterSet().ap)


def test_an_apctl_that_ends_early_is_quoted():
    with steering("apctl", BSSID) as replay, pytest.raises(ApctlError, match="not a pcap"):
        for step in range(1, 5):
            replay.decide(b"no recording", step * BEACON_INTERVAL_US)


@pytest.mark.parametrize(
    ("end", "error"), [("os.kill(os.getpid(), 15)", ApctlError), ("os.abort()", Ns3Crash)]
)
def test_only_a_crash_of_ns3_is_worth_another_attempt(end, error):
    program = (
        f"import os, resource; resource.setrlimit(resource.RLIMIT_CORE, (0, 0)); os.write(2, b'why'); {end}"
    )
    with spawn(sys.executable, "-c", program) as child, pytest.raises(ApctlError, match="why") as raised:
        Simulator(child).step()
    assert raised.type is error


def test_the_table_gives_means_and_the_gains_range():
    assert markdown(RESULTS).splitlines()[2:] == [
        "| `calls` | default EDCA | 2.00 |  | 25.0 | 0.60 | lost |  |",
        "|  | apctl | 2.50 | +25% (0% to +100%) | 41.0 | 2.00 | 4.5 |  |",
        "| `neighbour` | default EDCA | 2.00 |  | 10.0 | 1.00 |  | 3.00 |",
        "|  | apctl | 2.00 | 0% | 10.0 | 1.00 |  | 3.00 |",
    ]


def test_the_picture_copes_with_lost_calls_and_no_gain(tmp_path):
    draw(RESULTS, tmp_path / "gain.png")
    assert (tmp_path / "gain.png").read_bytes().startswith(b"\x89PNG")


def test_only_the_whole_benchmark_replaces_the_readmes_picture():
    assert parse_arguments([]).picture == README_PICTURE
    assert parse_arguments(["--cells", ",".join(reversed(CELLS))]).picture == README_PICTURE
    for part in ("--cells=calls", "--seeds=1", "--controllers=default,apctl"):
        assert parse_arguments([part]).picture is None


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        ("--cells=calls,cals", "there is no 'cals'"),
        ("--seeds=1,0", "'0' is not a whole number above 0"),
        ("--controllers=apctl --picture=gain.png", "must include default"),
        ("--picture=absent/gain.png", "existing folder"),
    ],
)
def test_bad_flags_are_refused_before_anything_runs(flags, complaint, capsys):
    with pytest.raises(SystemExit, match="2"):
        parse_arguments(flags.split())
    assert complaint in capsys.readouterr().err
