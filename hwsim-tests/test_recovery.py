"""The daemon is killed, and the operator's values must still come back."""

import json
import signal

from apctl.dot11.edca import Ac
from testbed.access_point import OPERATOR
from testbed.daemon import APCTL, saved_states, windows_in
from testbed.programs import run
from testbed.relay import Relay


def test_restore_after_sigkill_refuses_damaged_state_and_uses_sound_state(network, daemon):
    daemon.stop(signal.SIGKILL)
    stale = network.air.beacon().windows
    assert stale != OPERATOR
    assert run(APCTL, "status", status=None).returncode == 1
    (state,) = saved_states()
    sound = state.read_text()

    cut = sound[: len(sound) // 2]
    of_another_version = json.dumps(json.loads(sound) | {"version": 0})
    for damaged, command in ((cut, "restore"), (of_another_version, "run")):
        state.write_text(damaged)
        complaint = run(APCTL, command, "wlan0", status=2).stderr
        assert str(state) in complaint
        assert "Traceback" not in complaint
        assert state.read_text() == damaged
        assert network.air.beacon().windows == stale

    state.write_text(sound)
    run(APCTL, "restore", "wlan0")
    network.assert_left_as_found()
    run(APCTL, "restore", "wlan0")  # with nothing saved


def test_the_next_start_knows_its_own_windows_from_the_operators(bed, network, daemon):
    daemon.stop(signal.SIGKILL)
    assert network.air.beacon().windows != OPERATOR

    successor = bed.daemon("wlan0")
    status = successor.wait_for_state("controlling")
    assert windows_in(status["operator"]) == OPERATOR
    network.crowd.close()
    network.wait_restored()
    network.assert_clean_exit(successor)


def test_sigkill_between_two_sets(bed, ap, network):
    sets = []

    def kill_at_the_second_set(command):
        if command.startswith("SET wmm_ac_be"):
            sets.append(command)
            if len(sets) == 2:
                daemon.send(signal.SIGKILL)
                return False
        return True

    bed.own(Relay(bed.folder, ap, kill_at_the_second_set))
    daemon = bed.daemon("wlan0", "--hostapd-dir", bed.folder, "--cw-floor", "BE=63")
    network.crowd.start()
    assert daemon.wait() == -signal.SIGKILL
    half_written = network.air.wait_until(lambda windows: windows != OPERATOR, "the first SET")[Ac.BE]
    assert half_written.cwmin == OPERATOR[Ac.BE].cwmin
    assert half_written.cwmax > OPERATOR[Ac.BE].cwmax

    run(APCTL, "restore", "wlan0")
    network.assert_left_as_found()
