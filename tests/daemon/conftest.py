from tests.daemon.applier_rig import build, site  # noqa: F401
from tests.hostapd.conftest import module_socket_dir, socket_dir  # noqa: F401
