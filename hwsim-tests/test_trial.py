"""`apctl trial` on its own, against real hostapd and the kernel's counters."""

import json
import signal

from apctl.dot11.edca import Ac
from testbed.access_point import OPERATOR
from testbed.daemon import APCTL
from testbed.programs import Program
from testbed.waiting import wait_until


def test_a_trial_measures_both_arms_and_restores_on_ctrl_c(bed, network):
    page = bed.folder / "trial.html"
    network.crowd.start()
    trial = bed.own(Program([APCTL, "trial", "wlan0", "--json", "--report", page], bed.folder / "trial.log"))
    network.wait_steered()
    wait_until(trial.log, "a pair of phases", lambda log: "pair 1: " in log)
    network.air.wait_until(lambda windows: windows[Ac.BE] != OPERATOR[Ac.BE], "apctl's turn")

    assert trial.stop(signal.SIGINT) == 0, trial.log()
    network.assert_left_as_found()

    result = json.loads(trial.log().splitlines()[-1])["trial"]
    assert result["tried"].startswith("BE 7/31 -> ")
    assert [station["mac"] for station in result["stations"]] == sorted(network.clients.addresses)
    for station in result["stations"]:
        assert station["busy"]
        assert all(0 < mbps < 6 for mbps in station["up_mbps"].values())
    assert result["headline"] in page.read_text()
