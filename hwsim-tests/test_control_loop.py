"""The main job: steer a congested cell, and put everything back afterwards."""

import json
import signal
import time

from apctl.dot11.edca import ACS, Ac
from testbed.access_point import OPERATOR
from testbed.air import with_radiotap
from testbed.crowd import Crowd, senders
from testbed.daemon import APCTL, saved_states, windows_in
from testbed.network import Network
from testbed.programs import run
from testbed.waiting import wait_for_value, wait_until

UNANSWERED = 20


def test_congestion_is_steered_until_it_ends_or_the_daemon_does(bed, ap, network):
    bystander = bed.clients(ap)
    daemon = bed.daemon("wlan0")
    daemon.wait_until(
        lambda status: windows_in(status["operator"]) == OPERATOR, "learn the operator's values"
    )
    assert network.air.windows_seen(5) == {OPERATOR}

    network.crowd.start()
    count = len(network.clients.addresses)
    daemon.wait_until(lambda status: status["ac"]["BE"]["stations"] == count, "find the whole crowd")
    steered = network.wait_steered()
    wait_until(
        bystander.windows,
        "an idle client to follow",
        lambda windows: windows[Ac.BE].cwmin > OPERATOR[Ac.BE].cwmin,
    )
    assert [ac for ac in ACS if steered[ac] != OPERATOR[ac]] == [Ac.BE]

    status = wait_until(
        lambda: json.loads(run(APCTL, "status", "--json").stdout),
        "a measure of collisions",
        lambda status: status["ac"]["BE"]["p_obs"] is not None,
    )
    assert status["state"] == "controlling"
    assert status["ac"]["BE"]["stations"] == count
    assert 0 < status["ac"]["BE"]["p_obs"] < 1
    assert 0 < status["ac"]["BE"]["p_target"] < 0.25
    assert status["counters"]["drops"] == 0
    assert "wlan0: BE 7/31 -> " in daemon.log()
    assert "expected gain" in daemon.log()

    network.crowd.close()
    network.wait_restored()
    bystander.wait_for_windows(OPERATOR)
    daemon.wait_until(lambda _: not saved_states(), "drop its saved state")

    network.crowd.start()
    network.wait_steered()
    network.assert_clean_exit(daemon)
    bystander.wait_for_windows(OPERATOR)


def test_a_change_of_all_eight_values_reaches_the_client(bed, ap):
    """Eight SETs between two beacons wrap the parameter set count, and clients then ignore them all."""
    air, clients = bed.air(ap), bed.clients(ap, count=8)
    crowd = bed.own(Crowd(air, [senders(clients.addresses[ac :: len(ACS)], ac) for ac in ACS]))
    # These limits leave out every one of the operator's values.
    limits = ["--cw-floor", "BK=63,BE=63,VI=63,VO=63", "--cw-ceiling", "BK=255,BE=255,VI=255,VO=255"]
    daemon = bed.daemon("wlan0", *limits)
    crowd.start()

    def all_eight_reached_the_driver(windows):
        differ = all(windows[ac][end] != OPERATOR[ac][end] for ac in ACS for end in (0, 1))
        return differ and clients.windows() == windows

    # The daemon may get there in steps, but pausing, resuming and exiting change all eight at once.
    air.wait_until(all_eight_reached_the_driver, "eight new values")
    run(APCTL, "pause")
    clients.wait_for_windows(OPERATOR)
    run(APCTL, "resume")
    air.wait_until(all_eight_reached_the_driver, "eight new values")
    assert daemon.stop(signal.SIGINT) == 0
    assert air.beacon().windows == OPERATOR
    clients.wait_for_windows(OPERATOR)


def test_a_crowd_that_uses_rts_is_measured_and_steered(bed, ap):
    """No data frame is ever retried, and the monitor has to pass control frames on."""
    air, clients = bed.air(ap), bed.clients(ap, count=6)
    groups = [
        senders(clients.addresses[:4], Ac.BE, rts=True),
        senders(clients.addresses[4:], Ac.VI, rts=True),
    ]
    network = Network(ap, air, clients, bed.own(Crowd(air, groups)))
    daemon = bed.daemon("wlan0")
    network.crowd.start()
    air.wait_until(lambda windows: windows[Ac.VI].cwmin > OPERATOR[Ac.VI].cwmin, "a wider VI window")
    daemon.wait_until(
        lambda status: (
            [status["ac"][ac]["stations"] for ac in ("BE", "VI")] == [4, 2] and status["ac"]["BE"]["p_obs"]
        ),
        "measure the whole crowd",
    )

    network.crowd.close()
    before = {station["mac"]: station for station in daemon.stations()}
    assert all(station["rts"] > 0 and station["retries"] == 0 for station in before.values())
    assert all(station["cts_missing"] < UNANSWERED for station in before.values()), before
    unlucky = clients.addresses[0]
    rts = bytes.fromhex("b400 0008" + (ap.bssid + unlucky).replace(":", ""))
    for _ in range(UNANSWERED):
        air.inject(with_radiotap(rts))
        time.sleep(0.05)
    wait_for_value(
        lambda: {each["mac"]: each["cts_missing"] // UNANSWERED for each in daemon.stations()},
        {address: int(address == unlucky) for address in clients.addresses},
        "the batches of unanswered RTS",
    )
    network.assert_clean_exit(daemon)


def test_sighup_loads_a_good_config_and_refuses_a_bad_one(bed, network):
    config = bed.folder / "apctl.toml"
    config.write_text("[ac.BE]\ncw_ceiling = 31\n")
    daemon = bed.daemon("wlan0", "--config", config)
    network.crowd.start()
    assert network.wait_steered()[Ac.BE].cwmax <= 31

    config.write_text("[ac.BE]\ncw_celing = 1023\n")
    daemon.send(signal.SIGHUP)
    daemon.wait_for_log("cw_celing")
    assert all(windows[Ac.BE].cwmax <= 31 for windows in network.air.windows_seen(10))
    assert daemon.status()["state"] == "controlling"

    config.write_text("[ac.BE]\nexclude = true\n")
    daemon.send(signal.SIGHUP)
    network.wait_restored()
    network.assert_clean_exit(daemon)
