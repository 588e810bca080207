"""What every command shares: help, exit statuses, what it imports, and missing packages."""

import json
import os
import pty
import subprocess
import sys

import pytest

from apctl import __version__
from apctl.cli import COMMANDS
from tests.capture import craft
from tests.capture.containers import pcap

OPTIONAL = ("scipy", "matplotlib", "pydantic", "pydantic_core", "systemd", "scapy")

# Runs the command as if some packages were not installed, then lists what it imported.
WITHOUT = """
import atexit, sys
class Absent:
    def find_spec(self, name, path, target=None):
        if name in {absent!r}:
            raise ModuleNotFoundError(f"No module named {{name!r}}", name=name)
sys.meta_path.insert(0, Absent())
before = set(sys.modules)
atexit.register(lambda: print("imported:", *set(sys.modules) - before, file=sys.stderr))
from apctl.cli import main
sys.exit(main())
"""


def run_without(absent, *arguments):
    command = [sys.executable, "-c", WITHOUT.format(absent=absent), *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=300)
    result.stderr, _, imported = result.stderr.partition("imported:")
    assert "Traceback" not in result.stderr, result.stderr
    return result, set(imported.split())


def test_version_help_and_bad_usage(apctl):
    assert apctl("--version", check=True).stdout == f"apctl {__version__}\n"
    overview = apctl("--help", check=True).stdout
    assert all(f"  {name} " in overview for name in COMMANDS)
    for arguments in ([], ["frobnicate"], ["replay"], ["replay", "-", "--bssid", "nope"]):
        result = apctl(*arguments)
        assert (result.returncode, result.stdout) == (2, "")
        assert "usage:" in result.stderr


def test_a_flag_before_the_command_is_shown_its_place(apctl):
    result = apctl("-i", "wlan0", "status")  # the order of hostapd_cli
    assert result.returncode == 2
    assert "apctl status -i" in result.stderr


@pytest.mark.parametrize("flag", ["--dry-run", "--exclude=VO"])
def test_restore_refuses_flags_that_it_would_not_honour(apctl, tmp_path, flag):
    result = apctl("restore", "wlan0", "--state-dir", tmp_path, flag)
    assert result.returncode == 2
    assert flag in result.stderr


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_help_with_an_example_even_without_the_extras(name):
    result, _ = run_without(OPTIONAL, name, "--help")
    assert result.returncode == 0, result.stderr
    assert f"apctl {name}" in result.stdout.partition("example:")[2]


def test_status_imports_nothing_slow(tmp_path):
    result, imported = run_without((), "status", "--state-dir", tmp_path)
    assert result.returncode == 1
    assert not imported & {"numpy", "pyroute2", "pydantic", "logging", "dataclasses", "typing"}


def test_replay_takes_flags_with_only_numpy_and_a_file_with_only_the_core_of_pydantic(tmp_path, checkout):
    capture = tmp_path / "air.pcap"
    capture.write_bytes(pcap([craft.Record.whole(craft.radiotap() + craft.qos_data())]))
    result, _ = run_without((*OPTIONAL, "pyroute2"), "replay", capture, "--json", "--cw-floor", "BE=15")
    assert json.loads(result.stdout)["ac"]["BE"]["frames"] == 1

    with_file = ("replay", capture, "--json", "--config", checkout / "config/apctl.toml")
    assert run_without(("pydantic",), *with_file)[0].stdout == result.stdout
    refused, _ = run_without(OPTIONAL, *with_file)
    assert refused.returncode == 2
    assert "give the settings as flags" in refused.stderr


def test_a_missing_package_names_its_extra_in_the_checkout(tmp_path):
    solve, _ = run_without(("scipy",), "solve", "--stations", "BE=2")
    paper, _ = run_without(("matplotlib",), "paper", "--out", tmp_path)
    assert solve.returncode == paper.returncode == 2
    assert "pip install '.[solve]'" in solve.stderr
    assert "pip install '.[paper]'" in paper.stderr


def test_a_full_disk_is_a_message(apctl):
    with open("/dev/full", "w") as full:
        result = subprocess.run([*apctl.command, "example"], stdout=full, stderr=subprocess.PIPE, text=True)
    assert (result.returncode, result.stderr) == (1, "apctl: No space left on device\n")


def test_a_file_name_cannot_drive_the_terminal(apctl):
    assert r"\x1b[2J" in apctl("replay", "\x1b[2J").stderr


def test_progress_shows_on_a_terminal_only():
    job = (
        "import time; from apctl.progress import Progress\n"
        "with Progress('working', total=4) as bar: time.sleep(0.6); bar.update(1)"
    )
    assert subprocess.run([sys.executable, "-c", job], capture_output=True, check=True).stderr == b""
    ours, theirs = pty.openpty()
    subprocess.run([sys.executable, "-c", job], stderr=theirs, check=True)
    os.close(theirs)
    shown = b""
    while not shown.endswith(b"left\r\x1b[K"):  # drawn, and then erased; reading past the end fails
        shown += os.read(ours, 4096)
    os.close(ours)
    assert b"working [######                  ] 25%" in shown
