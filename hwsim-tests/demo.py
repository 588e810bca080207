"""Watch apctl at work with no access point at hand.

Starts hostapd, clients and `apctl run` on simulated radios in a QEMU guest, congests the channel for a
while, and shows each second what the beacon carries, what a client's driver has, and what apctl thinks.

example:
  python hwsim-tests/demo.py
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

from apctl.dot11.edca import Ac
from run import run_in_guests
from testbed.bed import Bed
from testbed.daemon import APCTL
from testbed.isolation import isolate, why_unavailable
from testbed.programs import run

STATIONS = 10
ROW = "{:>9}  {:>9}  {:>11}  {:>8}  {:>5}  {:>8}  {:>6}"
HEADER = ("beacon BE", "client BE", "apctl", "stations", "p_obs", "p_target", "Mb/s")


def show(network, daemon, seconds: int) -> None:
    for _ in range(seconds):
        start_s, start_bits = time.monotonic(), network.crowd.delivered_bits
        time.sleep(1)
        in_beacon = network.air.beacon().windows[Ac.BE]
        mbps = (network.crowd.delivered_bits - start_bits) / (time.monotonic() - start_s) / 1e6
        status = daemon.status()
        best_effort = status["ac"]["BE"]
        windows = [f"{cwmin}/{cwmax}" for cwmin, cwmax in (in_beacon, network.clients.windows()[Ac.BE])]
        chances = [
            "-" if best_effort[key] is None else f"{best_effort[key]:.2f}" for key in ("p_obs", "p_target")
        ]
        print(ROW.format(*windows, status["state"], best_effort["stations"], *chances, f"{mbps:.1f}"))


def demonstrate() -> int:
    if reason := why_unavailable():
        print(f"error: --here {reason}", file=sys.stderr)
        return 2
    isolate()
    with tempfile.TemporaryDirectory(prefix="bed-") as folder, Bed(Path(folder)) as bed:
        print(f"Starting hostapd, {STATIONS} clients and `apctl run wlan0`.")
        network = bed.network(bed.access_point(), STATIONS)
        daemon = bed.daemon("wlan0")
        run(APCTL, "pause")

        print("\nEvery client uploads all it can at 6 Mb/s. apctl is paused: the operator's values hold.")
        print("Mb/s is what gets through in the simulator that supplies the contention.")
        print(ROW.format(*HEADER))
        network.crowd.start()
        show(network, daemon, seconds=4)

        print("\n`apctl resume`")
        run(APCTL, "resume")
        show(network, daemon, seconds=6)

        print("\nThe uploads end.")
        network.crowd.close()
        show(network, daemon, seconds=4)
        network.wait_restored()

        network.assert_clean_exit(daemon)
        print(f"\nThe daemon's log:\n{daemon.log()}", end="")
    return 0


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--here", action="store_true", help="use this machine's mac80211_hwsim (needs root)")
    if parser.parse_args().here:
        return demonstrate()
    print("Booting the guest.", flush=True)
    return run_in_guests([sys.executable, str(Path(__file__).resolve()), "--here"])


if __name__ == "__main__":
    sys.exit(main())
