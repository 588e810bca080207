import tempfile
from pathlib import Path

import pytest


def short_directory():
    """A socket's path may have only 107 bytes, which pytest's own directories can exceed."""
    with tempfile.TemporaryDirectory(prefix="apctl") as directory:
        yield Path(directory)


socket_dir = pytest.fixture(short_directory, name="socket_dir")
module_socket_dir = pytest.fixture(short_directory, name="module_socket_dir", scope="module")
