from tests.hostapd.conftest import module_socket_dir, socket_dir  # noqa: F401
