"""What was written or stored for release 0.1.0 keeps working.

The files in `released/` are that release's own, or its output. They are never brought up to date.
"""

import gzip
import json
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

import apctl as package
from apctl import config
from apctl.cli import command_parser
from apctl.sim import files
from apctl.sim.controllers import Fixed
from apctl.sim.loop import run
from tests.daemon.test_run import steering  # noqa: F401
from tests.hostapd.conftest import module_socket_dir  # noqa: F401
from tests.project import interface
from tests.project.interface import RELEASED, ask, shape

PROMISED = json.loads((RELEASED / "interface.json").read_text())


def still_callable(old, new):
    """Every call that fitted the old parameters fits the new, with the same meaning."""
    kept = len(new) >= len(old) and all(now in (was, f"{was}=") for was, now in zip(old, new, strict=False))
    return kept and all(added.endswith("=") for added in new[len(old) :])


def lost_keys(old, new):
    """The paths that are gone, or hold another type. What was only ever null may hold any."""
    return [path for path, kinds in old.items() if path not in new or (kinds and {*new[path]} - {*kinds})]


def test_the_comparisons_notice_what_would_break_a_program():
    assert still_callable(["a", "b"], ["a", "b=", "c="])
    for broken in (["a"], ["b=", "a"], ["a", "b"], ["a", "*b="], ["a", "c=", "b="], ["a", "b=", "c"]):
        assert not still_callable(["a", "b="], broken)
    old = shape({"a": 1, "b": {"c": [True]}, "d": None})
    assert lost_keys(old, shape({"a": None, "b": {"c": [False], "e": 1}, "d": "x"})) == []
    assert lost_keys(old, shape({"a": "1", "b": {}, "d": None})) == [".a", ".b.c", ".b.c[]"]


def test_the_python_api_keeps_its_names_fields_and_argument_order():
    now = interface.python_api()
    broken = []
    for name, members in PROMISED["python"].items():
        for member, old in members.items():
            new = now[name].get(member)
            if (
                not (isinstance(old, list) and isinstance(new, list) and still_callable(old, new))
                and new != old
            ):
                broken.append(f"{name} {member}: {old} is now {new}")
    assert broken == []


def test_the_released_example_program_runs_and_counts_what_replay_counted(tmp_path):
    (tmp_path / "air.pcap").write_bytes(gzip.decompress((RELEASED / "air.pcap.gz").read_bytes()))
    program = (RELEASED / "program.py.txt").read_text()
    program += "print(sum(flow.frames for each in pipeline.stations() for flow in each.flows))"
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    verdict, frames = done.stdout.splitlines()
    assert "apctl" in verdict
    assert int(frames) == sum(ac["frames"] for tick in logged_ticks() for ac in tick["ac"].values())


def test_the_package_itself_exports_the_api(checkout):
    manual = (checkout / "docs/commands.md").read_text()
    assert [name for name in package.__all__ if f"`{name}`" not in manual] == []
    for name in package.__all__:
        value = getattr(package, name)
        assert value.__name__ == name and getattr(sys.modules[value.__module__], name) is value
    assert set(package.__all__) <= set(dir(package))
    assert not hasattr(package, "Pipelin")


def test_every_flag_still_takes_what_it_took():
    now = interface.flags()
    assert {name: {flag: now[name].get(flag) for flag in old} for name, old in PROMISED["flags"].items()} == (
        PROMISED["flags"]
    )


def test_the_commands_json_keeps_its_keys(apctl, tmp_path):
    now = interface.command_json(apctl, tmp_path)
    assert [(name, key) for name, old in PROMISED["json"].items() for key in lost_keys(old, now[name])] == []


def test_the_daemon_keeps_its_keys_and_metrics(apctl, steering):  # noqa: F811
    steering.until(lambda _: json.loads(ask(steering.socket, "STATIONS-JSON")))
    old, now = PROMISED["daemon"], interface.daemon(apctl, steering.state_dir, steering.port)
    for name in old["json"]:
        assert lost_keys(old["json"][name], now["json"][name]) == [], name
    for name in old["text"]:
        assert set(old["text"][name]) - set(now["text"][name]) == set(), name
    assert {name: now["metrics"].get(name) for name in old["metrics"]} == old["metrics"]
    sampled = old["labels"].keys() & now["labels"].keys()  # an unknown value has no series
    assert "apctl_cwmin_slots" in sampled
    assert [name for name in sampled if old["labels"][name] != now["labels"][name]] == []


def test_the_socket_keeps_its_commands(steering):  # noqa: F811
    def reply(command):
        return ask(steering.socket, command)

    steering.until(lambda _: len(json.loads(reply("STATIONS-JSON"))) > 1)
    first, second, *_ = (each["mac"] for each in json.loads(reply("STATIONS-JSON")))
    assert reply("STA-FIRST").split()[0] == reply(f"STA {first}").split()[0] == first
    assert reply(f"STA-NEXT {first}").split()[0] == second
    assert json.loads(reply(f"STATIONS-JSON {first}"))[0]["mac"] == second
    assert re.search(r"^operator\[BE\]=\d+/\d+$", reply("STATUS"), re.MULTILINE)
    replies = {
        "PING": "PONG\n",
        "STA-NEXT fe:ff:ff:ff:ff:ff": "",
        "STA fe:ff:ff:ff:ff:ff": "FAIL\n",
        "STATIONS-JSON fe:ff:ff:ff:ff:ff": "[]\n",
        **dict.fromkeys(("ATTACH", "DETACH", "PAUSE", "RESUME"), "OK\n"),
        "MIB": "UNKNOWN COMMAND\n",
    }
    assert {command: reply(command) for command in replies} == replies


def loaded(*arguments):
    return config.load(command_parser("run").parse_args(map(str, arguments)))


def test_a_config_file_opens_with_every_value():
    found = loaded("wlan0", "--config", RELEASED / "config.toml")
    _, be, vi, vo = found.settings.ac
    assert (found.settings.min_gain, found.settings.feedback) == (0.05, False)
    assert (be.cw_floor, be.cw_ceiling, be.deadline_us) == (15, 255, 900)
    assert (vi.call_delay_us, vo.exclude, vo.call_delay_us) == (None, True, 10)
    assert found.daemon == config.DaemonOptions(
        hostapd_dir=Path("/var/run/hostapd"),
        hostapd_config=Path("/var/run/hostapd-phy0.conf"),
        monitor="mon0",
        metrics=("127.0.0.1", 9580),
        socket_group="network",
        dry_run=True,
    )


def test_the_released_example_config_opens_without_a_warning(caplog):
    found = loaded("wlan0", "--config", RELEASED / "example.toml")
    assert [ac.call_delay_us for ac in found.settings.ac[1:]] == [None, 25_000, 10_000]
    assert found.daemon == config.DaemonOptions()
    assert caplog.messages == []


def test_uci_options_give_what_the_file_gives_and_the_same_warning(checkout, need, caplog):
    scripts = checkout / "hwsim-tests/testbed/rc_common.sh", checkout / "openwrt/files/apctl.init"
    command = [need("busybox"), "ash", *scripts, RELEASED / "uci", "start"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    rows = [line.split("\t") for line in printed.splitlines()]
    program, name, *arguments = (word for key, *words in rows if key == "command" for word in words)
    assert (program, name) == ("apctl", "run")
    assert loaded(*arguments) == loaded("wlan0", "--config", RELEASED / "config.toml")
    from_uci, from_file = caplog.messages
    assert from_uci == from_file and from_uci.startswith("call_delay_us = 10 in VO")


@pytest.mark.parametrize(("name", "mbps"), PROMISED["default_edca_mbps"].items())
def test_a_scenario_file_opens_and_describes_the_same_network(name, mbps):
    (path,) = RELEASED.rglob(f"{name}.toml")
    scenario = replace(files.load(str(path)), duration_s=float(interface.SCENARIO_SECONDS))
    assert run(scenario, Fixed()).geomean_mbps == pytest.approx(mbps)
    assert name == "everything" or name in files.shipped_names()


def logged_ticks():
    return [json.loads(line) for line in (RELEASED / "ticks.jsonl").read_text().splitlines()]


def test_a_log_of_ticks_can_be_continued_with_todays(apctl):
    def counts(ticks):
        return [(tick["t"], [(ac["frames"], ac["retries"]) for ac in tick["ac"].values()]) for tick in ticks]

    printed = apctl("replay", RELEASED / "air.pcap.gz", "--json", check=True).stdout
    ticks = [json.loads(line) for line in printed.splitlines()]
    assert lost_keys(shape(*logged_ticks()), shape(*ticks)) == []
    assert counts(ticks) == counts(logged_ticks())
