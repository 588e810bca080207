"""A congested BSS, and what the tests ask of it again and again."""

from dataclasses import dataclass

from apctl.dot11.edca import DEFAULT_AP_EDCA, Ac, Windows, with_windows
from testbed.access_point import OPERATOR, OPERATOR_EDCA, AccessPoint
from testbed.air import Air
from testbed.clients import Clients
from testbed.crowd import Crowd
from testbed.daemon import Daemon, saved_states
from testbed.waiting import wait_for_value, wait_until


@dataclass
class Network:
    ap: AccessPoint
    air: Air
    clients: Clients  # the crowd sends in their names
    crowd: Crowd

    def wait_steered(self, operator: Windows = OPERATOR) -> Windows:
        """Until beacons carry a wider BE window than the operator's, and the clients' driver has it."""

        def steered(seen: tuple[Windows, Windows]) -> bool:
            in_beacon, in_driver = seen
            return in_beacon == in_driver and in_beacon[Ac.BE].cwmin > operator[Ac.BE].cwmin

        def look() -> tuple[Windows | None, Windows]:
            return self.air.beacon().windows, self.clients.windows()

        return wait_until(look, "a wider BE window in the beacon and the clients' driver", steered)[0]

    def wait_restored(self, operator: Windows = OPERATOR) -> None:
        self.air.wait_for_windows(operator)
        self.clients.wait_for_windows(operator)

    def assert_left_as_found(self, operator: Windows = OPERATOR) -> None:
        """With no waiting, but for the clients: a command that has ended has done its work."""
        edca = with_windows(OPERATOR_EDCA, operator)
        assert (in_beacon := self.air.beacon().edca) == edca, f"the beacon has {in_beacon}"
        queues = self.ap.driver.edca()
        assert queues == (self.ap.own_queues or DEFAULT_AP_EDCA), f"the AP's driver has {queues}"
        wait_for_value(self.clients.edca, edca, "the parameters of the clients' driver")
        assert self.ap.radio.interfaces() == set(self.ap.bssids), "the monitor interface is still there"
        assert not [path for path in saved_states() if path.stem in self.ap.bssids], "state is still saved"

    def assert_clean_exit(self, daemon: Daemon, operator: Windows = OPERATOR) -> None:
        assert daemon.stop() == 0, f"the daemon exited {daemon.wait()}"
        assert "Traceback" not in daemon.log(), daemon.log()
        self.assert_left_as_found(operator)
