"""What the search is given: the channel, and what the operator and the regulator allow."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from apctl.core.model.channel import Channel, Role
from apctl.core.model.contention import Prediction
from apctl.core.settings import Settings
from apctl.dot11.edca import ACS
from apctl.dot11.radio import Setup
from apctl.maths import TINY, Array, Mask

STARVED_HZ = 0.4  # among rates of access this low, the model cannot tell better from worse


def is_changed(table: Array) -> Mask:
    """Which choices differ from the first, which is the operator's."""
    return np.asarray((table != table[0]).any(axis=(1, 2, 3)))


@dataclass(frozen=True)
class Situation:
    channel: Channel
    setup: Setup
    settings: Settings
    spread: float = 0.0  # the unfairness measured under the operator's values, in the objective's unit
    level: float = 0.0  # by how much they deliver more than the model says
    contending: float = 1.0  # the share of the backlogged senders that are ready at a time, under them
    p: float = 0.0  # the collision probability that they cause
    delivered: tuple[float, ...] = (1.0,) * len(ACS)  # what each AC's clients get, over what the model says

    @cached_property
    def contenders(self) -> float:
        """Those that are backlogged."""
        return sum(group.count for group in self.channel.groups if group.backlogged)

    @cached_property
    def transfers(self) -> Array:
        """Each group's share of those contenders, if it uses TCP."""
        g = self.channel.columns
        return np.asarray(g.count * (g.tcp & g.backlogged) / max(self.contenders, 1))

    @cached_property
    def busy_acs(self) -> Mask:
        """Those with a backlogged client that follows the beacon."""
        g = self.channel.columns
        return np.asarray(np.bincount(g.ac, g.backlogged & (g.role == Role.CLIENT), len(ACS)) > 0)

    @cached_property
    def has_call(self) -> bool:
        return any(group.call and group.role is not Role.NEIGHBOUR for group in self.channel.groups)

    @cached_property
    def has_outsiders(self) -> bool:
        """Whether a backlogged contender keeps its own parameters, and so takes what the others give up."""
        return any(group.backlogged and group.role >= Role.IGNORER for group in self.channel.groups)

    def waits_us(self, model: Prediction, table: Array) -> Array:
        """By choice and group. Under the operator's values TCP may keep most senders from contending."""
        contending = np.where(is_changed(table), 1.0, self.contending)
        return np.asarray(contending[:, None] * 1e6 / (model.capacity_hz + TINY) + model.held_up_us)

    def delays_us(self, model: Prediction) -> Array:
        """By choice and AC: the slowest backlogged flow's time per packet, or else a light one's wait."""
        g = self.channel.columns
        packets = np.where(g.backlogged, model.airtime.payload_us / g.frame_us / g.flows, 1.0)
        packets = packets * np.where(g.role == Role.CLIENT, np.take(self.delivered, g.ac), 1.0)
        delay_us = 1e6 / ((model.capacity_hz + STARVED_HZ) * packets)
        in_ac = g.ours & (g.ac == np.arange(len(ACS))[:, None])
        counted = in_ac & (g.backlogged | ~(in_ac & g.backlogged).any(axis=1, keepdims=True))
        return np.asarray((delay_us[:, None, :] * counted).max(axis=2))
