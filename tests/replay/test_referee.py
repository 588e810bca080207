"""The closed loop, judged by ns-3."""

import subprocess
import sys


def test_the_referee_holds_on_two_short_scenarios(apctl, shared, need):
    need("g++")
    judge = [sys.executable, shared / "referee/judge.py", "--only", "four-acs,light"]
    done = subprocess.run(
        [*judge, "--", *apctl.command, "replay", "-", "--json", "--tune", "cw"],
        capture_output=True,
        text=True,
        timeout=1200,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert "2 of 2 scenarios hold" in done.stdout
