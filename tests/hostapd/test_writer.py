"""Any target, any failure point: every beacon is valid, clients notice, and the restore is exact."""

import random
from contextlib import suppress
from dataclasses import replace

import pytest

from apctl.dot11.edca import Ac, AcParams, Window, cw_of, with_windows
from apctl.hostapd.control import HostapdError, NoReply
from apctl.hostapd.ownership import Ownership, is_valid
from apctl.hostapd.writer import Refused, Writer, advertisable
from tests.hostapd.standin import OPERATOR, OPERATOR_EDCA, Client, Wmm, edit

EIGHT_WINDOWS = with_windows(OPERATOR_EDCA, (Window(127, 127),) * 4)
EVERYTHING = tuple(replace(params, txop_us=2048) for params in EIGHT_WINDOWS)
ETSI = (
    AcParams(15, 1023, 7, 5984),
    AcParams(15, 1023, 3, 5984),
    AcParams(7, 15, 2, 4000),
    AcParams(3, 7, 2, 1984),
)


class Killed(Exception):
    pass


class Bench:
    """A writer wired straight to hostapd's logic, with a disk, and a fault at a chosen SET."""

    def __init__(self, operator=OPERATOR_EDCA, bsses=("wlan0",), **wmm):
        self.wmm = Wmm(bsses, operator, **wmm)
        self.others = tuple(bsses[1:])
        self.ownership = Ownership(operator)
        self.disk = None
        self.fault, self.fault_in = None, -1
        self.commands, self.replies = [], []
        self.awake = [Client(self.wmm, bss) for bss in bsses]  # hear a beacon at least in each pause
        self.counted_from = dict(self.wmm.counts)
        self.after_each_set = lambda: None

    def request(self, command, bss=None):
        self.fault_in -= 1
        fault = self.fault if self.fault_in == -1 else None
        if fault in ("killed before", "never runs"):
            raise Killed if fault == "killed before" else NoReply("")
        self.commands.append(command)
        self.replies.append(self.wmm.set(bss or "wlan0", *command.split()[1:]))
        assert all(self.wmm.counts[name] - count < 16 for name, count in self.counted_from.items())
        self.after_each_set()
        if fault in ("killed after", "reply lost"):
            raise Killed if fault == "killed after" else NoReply("")
        return "O" if fault == "reply cut" else self.replies[-1]

    def post(self, command):
        self.wmm.set("wlan0", *command.split()[1:])
        self.after_each_set()

    def save(self):
        self.disk = (
            self.ownership.operator,
            {field: set(cws) for field, cws in self.ownership.possible.items()},
        )

    def beacon(self):
        self.counted_from = dict(self.wmm.counts)
        return {client.hear_all() for client in self.awake}

    def write(self, target):
        try:
            Writer(self, self.ownership, self.save, self.beacon).write(target)
        except Killed:
            self.ownership = Ownership.recovered(*self.disk)
        finally:
            self.beacon()

    def look(self):
        return self.ownership.observe(self.wmm.edca, [self.wmm.limits] if self.wmm.limits else [])


def random_edca(rng, lowest=1, highest=10):
    def params(aifsn):
        txop_us = rng.choice([0, 32 * rng.randint(1, 255), 32 * rng.randint(1, 255)])
        return AcParams(*sorted(cw_of(rng.randint(lowest, highest)) for _ in "ab"), aifsn, txop_us)

    return tuple(params(each.aifsn) for each in OPERATOR_EDCA)


@pytest.mark.parametrize("beacons_captured", [True, False])
@pytest.mark.parametrize("fault", ["killed before", "killed after", "never runs", "reply lost", "reply cut"])
def test_any_target_and_any_failure_point(fault, beacons_captured):
    rng = random.Random(fault)
    for _ in range(80):
        operator = random_edca(rng, 0, 15)
        version, bsses = rng.choice([(2, 10), (2, 12)]), rng.choice([("wlan0",), ("wlan0", "b", "c")])
        limits = rng.choice([None, None, ETSI])
        bench = Bench(operator, bsses, version=version, limits=limits, mbssid=version == (2, 12))
        found = bench.wmm.edca
        for _ in range(rng.randint(1, 5)):
            bench.fault, bench.fault_in = fault, rng.randint(0, 16)
            target = advertisable(
                rng.choice([operator, random_edca(rng), random_edca(rng)]), operator, limits
            )
            with suppress(HostapdError):
                bench.write(target)
            if bench.fault_in >= 0:
                assert (bench.wmm.stored, bench.beacon()) == (target, {bench.wmm.edca})
            if beacons_captured:
                assert bench.look() == [], "its own values were taken for the operator's"
        bench.fault = None
        bench.write(operator)
        assert (bench.wmm.stored, bench.beacon()) == (operator, {found})
        assert "FAIL\n" not in bench.replies
        assert all(map(is_valid, bench.wmm.history))
        bench.look() if beacons_captured else bench.ownership.take_on_trust()
        assert bench.ownership.clean


@pytest.mark.parametrize("version", [(2, 10), (2, 12)])
def test_a_client_that_dozes_through_the_whole_update_still_notices(version):
    rng = random.Random(1)
    bench = Bench(version=version)
    for _ in range(500):
        dozer, target = Client(bench.wmm, "wlan0"), random_edca(rng)
        bench.write(target)
        assert dozer.hear_all() == target


def test_values_that_hostapd_holds_unbeknown_are_repaired():
    """As after a reload that nobody saw, or a FAIL that the operator's own SET earned."""
    rng = random.Random(2)
    failures = 0
    for _ in range(500):
        bench = Bench()
        ac, bound = rng.choice(list(Ac)), rng.choice(Window._fields)
        bench.wmm.set("wlan0", f"wmm_ac_{ac.name.lower()}_{bound}", rng.randint(1, 10))
        bench.beacon()
        target = random_edca(rng)
        bench.write(target)
        assert is_valid(bench.wmm.stored)
        assert all(map(is_valid, bench.wmm.history))
        if "FAIL\n" in bench.replies:
            failures += 1
            assert bench.beacon() == {target}
    assert failures > 100


def test_an_unseen_reload_is_overwritten_without_a_fail():
    rng = random.Random(3)
    for _ in range(300):
        operator, first, second = (random_edca(rng) for _ in range(3))
        bench = Bench(operator)
        bench.write(first)
        bench.ownership.take_on_trust()
        if rng.random() < 0.5:
            bench.wmm.load(operator)
            bench.beacon()
        bench.ownership.suspect_reload()
        bench.write(second)
        assert bench.beacon() == {second}
        assert "FAIL\n" not in bench.replies


def test_only_what_changed_is_written_and_cwmax_is_raised_first():
    bench = Bench()
    bench.write(edit(edit(OPERATOR_EDCA, Ac.BE, cwmin=127, cwmax=255), Ac.VO, txop_us=2048))
    assert bench.commands == ["SET wmm_ac_be_cwmax 8", "SET wmm_ac_be_cwmin 7", "SET wmm_ac_vo_txop_limit 64"]


def test_the_stand_in_loses_eight_plain_sets_as_hostapd_does():
    wmm = Wmm()
    client = Client(wmm, "wlan0")
    for ac in ("bk", "be", "vi", "vo"):
        assert (
            wmm.set("wlan0", f"wmm_ac_{ac}_cwmax", 7) == wmm.set("wlan0", f"wmm_ac_{ac}_cwmin", 7) == "OK\n"
        )
    assert (wmm.edca, client.hear()) == (EIGHT_WINDOWS, OPERATOR)


@pytest.mark.parametrize("target", [EIGHT_WINDOWS, edit(EIGHT_WINDOWS, Ac.BE, txop_us=32), EVERYTHING])
def test_a_queued_update_never_repeats_a_count(target):
    bench = Bench()
    counts = [bench.wmm.beacon_counts["wlan0"]]
    bench.after_each_set = lambda: counts.append(bench.wmm.beacon_counts["wlan0"])
    Writer(bench, bench.ownership, bench.save, bench.beacon).post(target)
    assert bench.beacon() == {target}
    assert len(set(counts)) == len(counts) > 8


def test_nothing_is_written_when_the_ownership_cannot_be_saved():
    def full_disk():
        raise OSError

    bench = Bench()
    with pytest.raises(OSError):
        Writer(bench, bench.ownership, full_disk, bench.beacon).write(EVERYTHING)
    assert bench.commands == []


@pytest.mark.parametrize("reply", ["FAIL\n", "UNKNOWN COMMAND\n"])
def test_a_hostapd_that_refuses_everything_is_not_asked_for_ever(reply):
    bench = Bench()
    bench.wmm.set = lambda *_: reply
    with pytest.raises(Refused):
        bench.write(EVERYTHING)
    assert len(bench.commands) <= 17


def test_no_request_gets_past_what_clients_and_regulation_allow():
    wanted = (
        AcParams(5000, 9000, 1, 99_000),
        AcParams(100, 20, 1, 100),
        AcParams(0, 0, 1, 4096),
        OPERATOR_EDCA[3],
    )
    assert advertisable(wanted, OPERATOR_EDCA, None) == (
        (AcParams(1023, 1023, 7, 8160), AcParams(127, 127, 3, 96), AcParams(1, 1, 2, 4096), OPERATOR_EDCA[3])
    )
    assert advertisable(wanted, OPERATOR_EDCA, ETSI) == (
        (
            AcParams(1023, 1023, 7, 5984),
            AcParams(127, 1023, 3, 96),
            AcParams(7, 15, 2, 4000),
            OPERATOR_EDCA[3],
        )
    )


def test_the_operators_values_as_regulation_shows_them_are_not_a_change():
    assert advertisable(Wmm(limits=ETSI).edca, OPERATOR_EDCA, ETSI) == OPERATOR_EDCA
