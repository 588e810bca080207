"""The real `apctl` command with a stand-in for the kernel's nl80211, which a veth pair lacks.

python -m benchmarks.cost.daemon_process STATION,STATION,... run ...
"""

import sys

from apctl import cli
from apctl.radio import nl80211
from tests.capture.wire import MONITOR
from tests.radio import standin

if __name__ == "__main__":
    radio = standin.FakeRadio(stations=map(int, sys.argv.pop(1).split(",")))
    radio.netdevs[99] = standin.Netdev(MONITOR, standin.MONITOR)
    nl80211.Nl80211 = radio.open
    sys.exit(cli.main())
