"""deploy/ and docker-compose.yml on the real binaries, with container paths and hosts mapped."""

import os
import re
import subprocess
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import yaml

from streamcalc.live.embedded import HOST
from tests.servers import Server, Servers

ROOT = Path(__file__).parents[2]


@contextmanager
def deployment(tmp_path):
    with (
        Server(tmp_path / "mosquitto", "mosquitto", "mqtt") as broker,
        Server(tmp_path / "redis", "redis-server", "redis") as store,
    ):
        made = subprocess.check_output(["sh", ROOT / "deploy/passwords.sh"], text=True)
        passwords = dict(line.split("=") for line in made.splitlines())
        mapping = {
            "/deploy/": f"{tmp_path}/",
            "/tmp/mosquitto-passwords": f"{tmp_path}/passwords",
            "/mosquitto/data": str(broker.folder),
            "/data": str(store.folder),
            "listener 1883": f"user root\nlistener {broker.port} {HOST}",
            "port 6379\nbind *": f"port {store.port}\nbind {HOST}",
            "mosquitto:1883": f"{HOST}:{broker.port}",
            "redis:6379": f"{HOST}:{store.port}",
            "0.0.0.0:8080": f"{HOST}:0",
        }

        def mapped(path):
            text = re.sub(
                "|".join(map(re.escape, mapping)), lambda found: mapping[found[0]], path.read_text()
            )
            return re.sub(r"\$\{(\w+):\?[^}]*}", lambda found: f"p{passwords[found[1]]}", text)

        for path in (ROOT / "deploy").iterdir():
            (tmp_path / path.name).write_text(mapped(path))
        services = yaml.safe_load(mapped(ROOT / "docker-compose.yml"))["services"]
        for server, name in (broker, "mosquitto"), (store, "redis"):
            path = f"PATH={Path(server.program).parent}:{os.environ['PATH']}"
            variables = [f"{key}={value}" for key, value in services[name]["environment"].items()]
            server.program, server.arguments = "env", [path, *variables, *services[name]["entrypoint"]]
            server.start()

        def login(user):
            return user, f"p{passwords[f'{user.upper()}_PASSWORD']}"

        urls = [
            server.url.replace("//", "//{}:{}@".format(*login("calculator"))) for server in (broker, store)
        ]
        calculator = Servers(*urls, broker, store)
        yield SimpleNamespace(
            mqtt=broker.url, redis=store.url, services=services, login=login, calculator=calculator
        )
