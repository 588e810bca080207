"""The values that each parameter may take: the operator's, and what `tune`, limits and regulation leave."""

from __future__ import annotations

from dataclasses import replace

from apctl.core.control.situation import Situation
from apctl.core.model.channel import Role
from apctl.dot11.edca import (
    ACS,
    MAX_EXPONENT,
    MIN_EXPONENT,
    TXOP_UNIT_US,
    Ac,
    AcParams,
    Knob,
    ParameterSet,
    Window,
    cw_of,
)

_TXOPS_US = (1024, 2048, 4096)  # a shorter one is mostly overhead, and few drivers fill a longer one

SIDES = (Role.CLIENT, Role.AP)
QUEUES = tuple((side, ac) for side in SIDES for ac in ACS)


def params_of(parameters: ParameterSet, side: Role, ac: Ac) -> AcParams:
    return (parameters.ap if side is Role.AP else parameters.clients)[ac]


class Options:
    """For each queue, the windows and the TXOP limits besides the operator's, in ascending order."""

    def __init__(self, situation: Situation, present: ParameterSet) -> None:
        self._situation = situation
        self._knobs = situation.settings.tune & situation.setup.tunable
        self.windows: list[list[Window]] = []
        self.txops_us: list[list[int]] = []
        for side, ac in QUEUES:
            free = self._is_free(side, ac, present)
            self.windows.append(self._windows(side, ac) if free else [])
            self.txops_us.append(self._txops_us(side, ac) if free else [])

    def nearest(self, parameters: ParameterSet) -> ParameterSet:
        """With each value that is neither allowed nor the operator's replaced by the closest that is."""
        chosen = []
        for queue, (side, ac) in enumerate(QUEUES):
            usual, wanted = (
                params_of(self._situation.setup.operator, side, ac),
                params_of(parameters, side, ac),
            )
            window, txop_us = usual.window, usual.txop_us
            if wanted.window != window:
                window = min(self.windows[queue], key=lambda w: abs(w.cwmin - wanted.cwmin), default=window)
            if wanted.txop_us != txop_us:
                txop_us = min(self.txops_us[queue], key=lambda us: abs(us - wanted.txop_us), default=txop_us)
            chosen.append(replace(usual, cwmin=window.cwmin, cwmax=window.cwmax, txop_us=txop_us))
        return ParameterSet(tuple(chosen[: len(ACS)]), tuple(chosen[len(ACS) :]))

    def _is_free(self, side: Role, ac: Ac, present: ParameterSet) -> bool:
        """Only a congested AC changes. One may be light only because apctl relieved it, and stays free."""
        situation = self._situation
        groups = [group for group in situation.channel.groups if group.ac == ac]
        roles = (Role.CLIENT,) if side is Role.CLIENT else SIDES
        relieved = params_of(present, side, ac) != params_of(situation.setup.operator, side, ac)
        return (
            not situation.settings.ac[ac].exclude
            and (side is Role.CLIENT or Knob.AP in self._knobs)
            and any(group.role is side for group in groups)
            and (relieved or any(group.backlogged and group.role in roles for group in groups))
        )

    def _windows(self, side: Role, ac: Ac) -> list[Window]:
        situation = self._situation
        limits, usual = situation.settings.ac[ac], params_of(situation.setup.operator, side, ac)
        floor = (
            params_of(situation.setup.regulation, side, ac).window
            if situation.setup.regulation
            else Window(0, 0)
        )
        if side is Role.AP:
            # Every flow's answers pass through the AP, so it yields one step at most, and never pushes ahead.
            cw = max(2 * usual.cwmin + 1, floor.cwmin)
            fits = limits.cw_floor <= cw <= limits.cw_ceiling
            return [Window(cw, max(cw, usual.cwmax, floor.cwmax))] if fits else []
        # A smaller window than the operator's would win slots from calls, neighbours and newcomers.
        restrained = situation.has_call or situation.has_outsiders or situation.contenders <= 1
        least = max(limits.cw_floor, floor.cwmin, usual.cwmin * restrained)
        windows = map(cw_of, range(MIN_EXPONENT, MAX_EXPONENT + 1)) if Knob.CW in self._knobs else ()
        return [Window(cw, max(cw, floor.cwmax)) for cw in windows if least <= cw <= limits.cw_ceiling]

    def _txops_us(self, side: Role, ac: Ac) -> list[int]:
        regulation, ceiling_us = (
            self._situation.setup.regulation,
            self._situation.settings.ac[ac].txop_ceiling_us,
        )
        if side is Role.CLIENT and Knob.TXOP not in self._knobs:
            return []
        if regulation and (cap_us := params_of(regulation, side, ac).txop_us):
            ceiling_us = min(ceiling_us, cap_us)
        # The AP's accesses carry every transfer's acknowledgements, so only a call may cut them short.
        txops_us = _TXOPS_US if side is Role.CLIENT or self._situation.has_call else _TXOPS_US[-1:]
        return sorted({min(us, ceiling_us) // TXOP_UNIT_US * TXOP_UNIT_US for us in txops_us} - {0})
