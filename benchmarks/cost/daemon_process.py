"""The real `apctl` command, with its netlink socket led to a stand-in for nl80211, which a veth pair lacks.

python -m benchmarks.cost.daemon_process SOCKET run ...
"""

import sys
from functools import partial

from apctl import cli
from apctl.radio import nl80211
from tests.radio.connection import Connection

if __name__ == "__main__":
    nl80211.Nl80211 = partial(Connection.to, sys.argv.pop(1))
    sys.exit(cli.main())
