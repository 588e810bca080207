"""What the pipeline and the dry run's verdict are told while hostapd is away."""

import pytest

from apctl.core.settings import Settings
from apctl.core.verdict import Outcome
from apctl.daemon.decider import Decider
from apctl.daemon.listen.timeline import Timeline
from apctl.dot11.radio import Counters, Report, Survey
from tests.daemon.applier_rig import AP_WIDE, WIDE
from tests.hostapd.standin import OPERATOR_EDCA


@pytest.mark.parametrize("ended", [True, False])
def test_what_is_in_force_is_stated_while_hostapd_is_away(site, ended):
    """The clients' values go with its process, and the queues are put back in either case."""
    recorded, decider = [], Decider(Settings())
    timeline = Timeline(lambda rows, _: recorded.extend(each.setup for each in rows.reports if each.setup))
    site.steer(WIDE, AP_WIDE)
    decider.decide(site.step(), timeline, 1_000_000)
    site.hostapd.kill() if ended else site.hostapd.remove_bss("wlan0")
    away = site.until_problem("not listening")
    for now_us in (1_100_000, 1_200_000):
        decider.decide(away, timeline, now_us)
    before, after = recorded
    assert (before.in_force.clients, before.in_force.ap) == (WIDE, AP_WIDE)
    assert after.in_force.clients == (OPERATOR_EDCA if ended else WIDE)
    assert after.in_force.ap == after.operator.ap == before.operator.ap
    assert decider.decision is None


@pytest.mark.parametrize(("state", "outcome"), [("ENABLED", Outcome.NOT_CONGESTED), ("DFS", Outcome.UNKNOWN)])
def test_a_radio_that_does_not_beacon_is_no_evidence_of_a_quiet_cell(site, state, outcome):
    decider, timeline = Decider(Settings()), Timeline()
    site.until(lambda view: view.setup)
    site.hostapd.state = state
    view = site.until(lambda view: view.status.state == state)
    for second in range(1, 12):
        timeline.add_report(second * 10**6, Report(counters=Counters({}, Survey(1000 * second, second))))
        decider.decide(view, timeline, second * 10**6)
    assert decider.tally.verdict().outcome == outcome
