"""Any target, any failure point: every beacon is valid, clients notice, and the restore is exact."""

import random
from contextlib import suppress

import pytest

from apctl.dot11.edca import Ac, Window, cw_of, with_windows
from apctl.hostapd.control import HostapdError, NoReply
from apctl.hostapd.ledger import Ledger, is_valid
from apctl.hostapd.writer import Refused, Writer, advertisable
from tests.hostapd.standin import OPERATOR, OPERATOR_EDCA, Client, Wmm

EVERYTHING = (Window(127, 127),) * 4


class Killed(Exception):
    pass


class Bench:
    """A writer wired straight to hostapd's logic, with a disk, and a fault at a chosen SET."""

    def __init__(self, operator=OPERATOR, bsses=("wlan0",), **wmm):
        self.wmm = Wmm(bsses, operator, **wmm)
        self.others = tuple(bsses[1:])
        self.ledger = Ledger(with_windows(OPERATOR_EDCA, self.wmm.advertised))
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
        self.disk = self.ledger.operator, {field: set(cws) for field, cws in self.ledger.possible.items()}

    def beacon(self):
        self.counted_from = dict(self.wmm.counts)
        return {client.hear() for client in self.awake}

    def write(self, target):
        try:
            Writer(self, self.ledger, self.save, self.beacon).write(target)
        except Killed:
            self.ledger = Ledger.recovered(*self.disk)
        finally:
            self.beacon()

    def look(self):
        return self.ledger.observe(with_windows(OPERATOR_EDCA, self.wmm.advertised), self.wmm.floors)


def random_windows(rng, lowest=1, highest=10):
    return tuple(Window(*sorted(cw_of(rng.randint(lowest, highest)) for _ in "ab")) for _ in Ac)


@pytest.mark.parametrize("beacons_captured", [True, False])
@pytest.mark.parametrize("fault", ["killed before", "killed after", "never runs", "reply lost", "reply cut"])
def test_any_target_and_any_failure_point(fault, beacons_captured):
    rng = random.Random(fault)
    for _ in range(150):
        operator = random_windows(rng, 0, 15)
        version, bsses = rng.choice(
            [((2, 10), ("wlan0",)), ((2, 10), ("wlan0", "b", "c")), ((2, 12), ("wlan0",))]
        )
        bench = Bench(operator, bsses, version=version)
        for _ in range(rng.randint(1, 5)):
            bench.fault, bench.fault_in = fault, rng.randint(0, 12)
            target = rng.choice([operator, random_windows(rng), random_windows(rng)])
            with suppress(HostapdError):
                bench.write(target)
            if bench.fault_in >= 0:
                assert bench.beacon() == {target}
            if beacons_captured:
                assert bench.look() == [], "its own values were taken for the operator's"
        bench.fault = None
        bench.write(operator)
        assert bench.beacon() == {operator}
        assert tuple(bench.wmm.stored) == operator
        assert "FAIL\n" not in bench.replies
        assert all(map(is_valid, bench.wmm.history))
        bench.look() if beacons_captured else bench.ledger.take_on_trust()
        assert bench.ledger.clean


@pytest.mark.parametrize("version", [(2, 10), (2, 12)])
def test_a_client_that_dozes_through_the_whole_update_still_notices(version):
    rng = random.Random(1)
    bench = Bench(version=version)
    for _ in range(500):
        dozer, target = Client(bench.wmm, "wlan0"), random_windows(rng)
        bench.write(target)
        assert dozer.hear() == target


def test_values_that_hostapd_holds_unbeknown_are_repaired():
    """As after a reload that nobody saw, or a FAIL that the operator's own SET earned."""
    rng = random.Random(2)
    failures = 0
    for _ in range(500):
        bench = Bench()
        ac, bound = rng.choice(list(Ac)), rng.choice(Window._fields)
        bench.wmm.set("wlan0", f"wmm_ac_{ac.name.lower()}_{bound}", rng.randint(1, 10))
        bench.beacon()
        target = random_windows(rng)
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
        operator, first, second = (random_windows(rng) for _ in range(3))
        bench = Bench(operator)
        bench.write(first)
        bench.ledger.take_on_trust()
        if rng.random() < 0.5:
            bench.wmm.load(operator)
            bench.beacon()
        bench.ledger.suspect_reload()
        bench.write(second)
        assert bench.beacon() == {second}
        assert "FAIL\n" not in bench.replies


def test_only_what_changed_is_written_and_cwmax_is_raised_first():
    bench = Bench()
    bench.write((OPERATOR[0], Window(127, 255), OPERATOR[2], Window(3, 15)))
    assert bench.commands == ["SET wmm_ac_be_cwmax 8", "SET wmm_ac_be_cwmin 7", "SET wmm_ac_vo_cwmin 2"]


def test_the_stand_in_loses_eight_plain_sets_as_hostapd_does():
    wmm = Wmm()
    client = Client(wmm, "wlan0")
    for ac in ("bk", "be", "vi", "vo"):
        assert (
            wmm.set("wlan0", f"wmm_ac_{ac}_cwmax", 7) == wmm.set("wlan0", f"wmm_ac_{ac}_cwmin", 7) == "OK\n"
        )
    assert (wmm.advertised, client.hear()) == (EVERYTHING, OPERATOR)


def test_a_queued_update_never_repeats_a_count():
    bench = Bench()
    counts = [bench.wmm.beacon_counts["wlan0"]]
    bench.after_each_set = lambda: counts.append(bench.wmm.beacon_counts["wlan0"])
    Writer(bench, bench.ledger, bench.save, bench.beacon).post(EVERYTHING)
    assert bench.beacon() == {EVERYTHING}
    assert len(set(counts)) == len(counts) > 8


def test_nothing_is_written_when_the_ledger_cannot_be_saved():
    def full_disk():
        raise OSError

    bench = Bench()
    with pytest.raises(OSError):
        Writer(bench, bench.ledger, full_disk, bench.beacon).write(EVERYTHING)
    assert bench.commands == []


@pytest.mark.parametrize("reply", ["FAIL\n", "UNKNOWN COMMAND\n"])
def test_a_hostapd_that_refuses_everything_is_not_asked_for_ever(reply):
    bench = Bench()
    bench.wmm.set = lambda *_: reply
    with pytest.raises(Refused):
        bench.write(EVERYTHING)
    assert len(bench.commands) <= 13


def test_no_wish_gets_past_what_clients_and_regulation_allow():
    floors = (Window(15, 1023), Window(15, 1023), Window(7, 15), Window(3, 7))
    wanted = (Window(5000, 9000), Window(100, 20), Window(0, 0), OPERATOR[3])
    assert advertisable(wanted, OPERATOR, None) == ((1023, 1023), (127, 127), (1, 1), OPERATOR[3])
    assert advertisable(wanted, OPERATOR, floors) == ((1023, 1023), (127, 1023), (7, 15), OPERATOR[3])
