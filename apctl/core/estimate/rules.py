"""The contention rules that each flow is taken to obey."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from apctl.core.estimate.flows import Flows
from apctl.core.model import Role
from apctl.core.observe.attribute import Sender
from apctl.core.observe.exchanges import Integers, Mask
from apctl.dot11.edca import DEFAULT_AP_EDCA, DEFAULT_EDCA, AcParams, Edca
from apctl.maths import Array
from apctl.maths.contention import stage_slots


@dataclass(frozen=True, slots=True)
class Rules:
    """One entry per flow."""

    role: list[Role]
    params: list[AcParams]
    contender: Mask
    client: Mask  # ours, whether it follows the windows or not
    follower: Mask
    ap: Mask
    neighbour: Mask
    on_air: Mask  # its airtime is not counted under another flow too
    txop_us: Array
    stages: Array
    last_slot: Array  # after a busy period, in which a first attempt can fall
    aifsns: list[int]  # those in use, ascending
    zone: Integers  # index into `aifsns`


def rules_for(
    flows: Flows, in_force: Edca, operator: Edca, ap_edca: Edca, ignoring: Collection[int]
) -> Rules:
    """Neighbours are taken to use the defaults, and ignorers to have kept the operator's values."""
    by_sender = {
        Sender.CLIENT: (Role.CLIENT, in_force),
        Sender.AP: (Role.AP, ap_edca),
        Sender.NEIGHBOUR_AP: (Role.NEIGHBOUR, DEFAULT_AP_EDCA),
    }
    roles, params = [], []
    for address, sender, ac in zip(
        flows.address.tolist(), flows.sender.tolist(), flows.ac.tolist(), strict=True
    ):
        role, edca = by_sender.get(sender, (Role.NEIGHBOUR, DEFAULT_EDCA))
        if role is Role.CLIENT and address in ignoring:
            role, edca = Role.IGNORER, operator
        roles.append(role)
        params.append(edca[ac])

    cwmin, cwmax, aifsn, txop_us = np.array([(p.cwmin, p.cwmax, p.aifsn, p.txop_us) for p in params], float).T
    contender = flows.sender < Sender.NOBODY
    aifsns = sorted({int(value) for value in aifsn[contender]} or {DEFAULT_EDCA[0].aifsn})
    return Rules(
        role=roles,
        params=params,
        contender=contender,
        client=flows.sender == Sender.CLIENT,
        follower=np.array([role is Role.CLIENT for role in roles]),
        ap=flows.sender == Sender.AP,
        neighbour=contender & (flows.sender > Sender.AP),
        on_air=flows.sender != Sender.DOWNLINK,
        txop_us=txop_us,
        stages=stage_slots(cwmin, cwmax),
        last_slot=aifsn + cwmin,
        aifsns=aifsns,
        zone=np.asarray(np.searchsorted(aifsns[:-1], aifsn)),
    )
