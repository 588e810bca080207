"""Decisions and station tables made to order."""

from apctl.core.decision import AcDecision, Decision, FlowReport, State, StationReport
from apctl.dot11.edca import DEFAULT_EDCA, Ac

INTERVAL_US = 102_400


def decision(number, state=State.IDLE, gain=None, reason="a reason", **best_effort):
    ac = [AcDecision(params.cwmin, params.cwmax) for params in DEFAULT_EDCA]
    ac[Ac.BE] = AcDecision(**{"cwmin": 15, "cwmax": 1023, **best_effort})
    return Decision((number + 1) * INTERVAL_US, state, reason, tuple(ac), gain)


def station(address, airtime_us):
    flow = FlowReport(Ac.BE, 1, 1, 0, 1000, airtime_us, backlogged=True)
    return StationReport(address, 0, 0, 0, 54.0, True, (flow,))
