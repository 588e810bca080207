import json
import re

import pytest

from apctl.cli import command_parser
from apctl.errors import InputError

CASE_I = "--stations BE=1,VI=2,VO=2,BK=1 --deadline-us BE=900,VI=300,VO=250,BK=1800"
PROMISED_KEYS = {"stations", "tau", "p", "w", "throughput_mbps", "delay_us", "airtime"}


@pytest.fixture
def solve(capsys):
    """The command in this process, which spares each case scipy's import."""

    def run(line):
        args = command_parser("solve").parse_args(line.split())
        assert args.main(args) == 0
        text = capsys.readouterr().out
        return json.loads(text, parse_constant=pytest.fail) if args.json else text

    return run


def test_the_real_command(apctl):
    result = json.loads(apctl("solve", *CASE_I.split(), "--model", "paper", "--json", check=True).stdout)
    assert result["feasible"] is True
    be = result["ac"]["BE"]
    assert (round(be["w"], 2), round(be["p"], 4), round(be["airtime"], 4)) == (38.45, 0.0725, 0.1565)
    assert result["ac"]["VO"]["delay_us"] == pytest.approx(250)
    assert be["delivery_us"] == pytest.approx(8000 / be["throughput_mbps"])

    refused = apctl("solve", "--stations", "XX=1")
    assert (refused.returncode, refused.stdout) == (2, "")


@pytest.mark.parametrize("model", ["default", "paper"])
def test_only_acs_with_stations_appear(solve, model):
    result = solve(f"--stations be=3,VO=0 --stations vi=2 --deadline-us VO=1 --model {model} --json")
    assert result["feasible"] is True
    assert list(result["ac"]) == ["BE", "VI"]
    assert all(set(row) >= PROMISED_KEYS for row in result["ac"].values())


@pytest.mark.parametrize("model", ["default", "paper", "paper --product-y"])
@pytest.mark.parametrize("stations", ["BE=5", "BE=5,VI=5", "BE=1,VI=2,VO=2,BK=1"])
def test_a_deadline_out_of_reach_is_infeasible(solve, model, stations):
    result = solve(f"--stations {stations} --deadline-us BE=20 --model {model} --json")
    assert (result["feasible"], result["missed"]) == (False, ["BE"])
    assert all(row["throughput_mbps"] > 0.05 and row["delay_us"] > 0 for row in result["ac"].values())


def test_the_papers_deadlines_cannot_be_met_in_real_time(solve):
    assert re.search(r"Infeasible.* VO takes [\d.]+ times its deadline", solve(f"{CASE_I} --rts"))


def test_a_deadline_binds_the_real_time_per_packet(solve):
    free = solve("--stations BE=10,VO=2 --json")["ac"]["VO"]
    deadline_us = round(free["delay_us"] / 2)
    bound = solve(f"--stations BE=10,VO=2 --deadline-us VO={deadline_us} --json")
    assert bound["feasible"] is True
    assert 8000 / bound["ac"]["VO"]["throughput_mbps"] == pytest.approx(deadline_us, rel=1e-4)


@pytest.mark.parametrize("model", ["default", "paper"])
@pytest.mark.parametrize("stations", ["BE=1", "BE=20,VI=4", "BK=2007", "BE=100,VO=30"])
def test_the_hostapd_lines_pin_a_window_that_a_beacon_can_carry(solve, model, stations):
    lines = dict(re.findall(r"^wmm_ac_(\w+)=(\d+)$", solve(f"--stations {stations} --model {model}"), re.M))
    for name, row in solve(f"--stations {stations} --model {model} --json")["ac"].items():
        exponent = int(lines.pop(f"{name.lower()}_cwmin"))
        assert int(lines.pop(f"{name.lower()}_cwmax")) == exponent
        assert row["pinned_cw"] == 2**exponent - 1
        assert 0.5 < 2**exponent / min(max(row["w"], 2), 1024) <= 2
    assert not lines


def test_rate_size_rts_and_aggregation_count(solve):
    def be(options):
        return solve(f"--stations BE=20 {options} --json")["ac"]["BE"]

    plain = be("")
    assert be("--rate-mbps 6")["throughput_mbps"] < plain["throughput_mbps"] / 4
    assert be("--packet-bytes 1500")["throughput_mbps"] > plain["throughput_mbps"]
    assert be("--rts")["w"] < plain["w"]
    assert be("--rate-mbps 65 --ampdu 16")["throughput_mbps"] > 1.5 * plain["throughput_mbps"]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("--stations BE=0", "at least one station"),
        ("--stations=", "not of the form AC=VALUE"),
        ("--stations XX=1", "'XX' is not an access category"),
        ("--stations BE=-1", "whole number"),
        ("--stations BE=1.5", "whole number"),
        ("--stations BE=1,be=2", "BE is given twice"),
        ("--stations BE=2000,VI=8", "at most 2007"),
        ("--stations BE=1 --deadline-us BE=-5", "--deadline-us: BE must be from 1"),
        ("--stations BE=1 --deadline-us BE=nan", "--deadline-us: BE must be from 1"),
        ("--stations BE=1 --deadline-us 900", "not of the form AC=VALUE"),
        ("--stations BE=1 --rate-mbps 55", "must be a rate of 802.11"),
        ("--stations BE=1 --packet-bytes 0", "must be from"),
        ("--stations BE=1 --ampdu 8", "needs an 802.11n"),
        ("--stations BE=1 --product-y", "only to --model paper"),
        ("--stations BE=1 --model paper --no-rts", "always uses RTS/CTS"),
        ("--stations BE=1 --model paper --rate-mbps nan", "--rate-mbps must be from"),
    ],
)
def test_nonsense_is_refused(solve, line, cause):
    with pytest.raises(InputError, match=cause):
        solve(line)
