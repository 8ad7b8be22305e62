"""Holds another install to the released surface, `serve` included. Its argument is that Python."""

import subprocess
import sys
import tempfile
from pathlib import Path

from tests.released import surface
from tests.released.test_released import RELEASED, broken
from tests.servers import mosquitto, redis

if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory() as folder,
        mosquitto(Path(folder, "mosquitto")) as broker,
        redis(Path(folder, "redis")) as store,
    ):
        command = [sys.argv[1], "-P", surface.__file__, broker.start().url, store.start().url]
        present = set(subprocess.check_output(command, text=True).splitlines())
    sys.exit("\n".join(broken(RELEASED, present)) or None)
