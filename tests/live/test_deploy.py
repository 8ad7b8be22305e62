"""deploy/ and docker-compose.yml on the real binaries, with container paths and hosts mapped. And TLS."""

import os
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
import redis
import yaml

from streamcalc.live.embedded import HOST
from tests import servers as started
from tests.markets.live import at, marks_of, trading_day
from tests.servers import Server, Servers, binary, wait_for

ROOT = Path(__file__).parents[2]


@pytest.fixture
def deployed(tmp_path):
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

        yield SimpleNamespace(mqtt=broker.url, redis=store.url, services=services, login=login)


def test_the_compose_services_play_the_sample_day(deployed, serve, connect, streamcalc):
    market, calculator, feed = (deployed.services[name] for name in ("market", "calculator", "feed"))
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    subprocess.run(market["entrypoint"], env=os.environ | {"PATH": path}, check=True, capture_output=True)
    reader = connect(deployed.mqtt, topics=["fixings/ALBI20"], login=deployed.login("reader"))
    _, folder, *options = calculator["command"]
    service = serve(folder, None, *options, env=calculator["environment"]).ready()
    streamcalc(*feed["command"], "--speed", 0, env=os.environ | feed["environment"])
    service.wait(
        lambda: {"noon", "close"} == {f["kind"] for f in reader.fixings() if f["date"] == "2025-11-06"}
    )
    assert "embedded" not in service.log()
    assert deployed.login("calculator")[1] not in service.log()


def test_each_user_can_do_only_its_own_part(deployed, folder, serve, connect):
    service = serve(folder, None, env=deployed.services["calculator"]["environment"]).ready()
    desks = {
        user: connect(deployed.mqtt, ["#"], deployed.login(user)) for user in ("feed", "marker", "reader")
    }
    reader = desks["reader"]
    for user, desk in desks.items():
        for topic in "ticks/R186", "clock", "marks", "rates", "curves":
            desk.publish(topic, {"ts": user, "date": user})  # refused, with an alert, if it gets through
        for topic in "levels/FORGED", "fixings/FORGED", "alerts", "status":
            desk.publish(topic, {"forged": True})
    desks["feed"].send(trading_day(4)[:2])
    desks["marker"].publish("marks", marks_of(4))
    service.wait(lambda: any(f.get("revision") == 1 for f in reader.of("fixings")))
    assert [
        (alert["topic"].split("/")[1], "'feed'" in alert["message"]) for alert in reader.of("alerts")
    ] == [
        *((kind, True) for kind in ("ticks", "clock")),
        *((kind, False) for kind in ("marks", "rates", "curves")),
    ]
    assert {topic.split("/")[1] for topic, _ in reader.heard} == {"levels", "fixings", "alerts", "status"}
    assert not any("forged" in payload for _, payload in reader.heard)
    assert not desks["feed"].heard and not desks["marker"].heard

    user, password = deployed.login("reader")
    store = redis.Redis.from_url(deployed.redis, username=user, password=password)
    wait_for(lambda: store.hget("streamcalc:levels", "ALBI20"))
    for forbidden in ("HSET", "streamcalc:levels", "ALBI20", "{}"), ("HGETALL", "streamcalc:head"):
        with pytest.raises(redis.exceptions.NoPermissionError):
            store.execute_command(*forbidden)


def test_nobody_gets_in_without_a_password(deployed, folder, streamcalc):
    calculator = deployed.services["calculator"]["environment"]
    assert "refused" in streamcalc("feed", folder / "marks.csv", "--mqtt", deployed.mqtt, code=2).stderr
    assert "refused" in streamcalc("export", "2025-02-04", "--redis", deployed.redis, code=2).stderr
    for server in "MQTT", "REDIS":
        wrong = os.environ | calculator | {f"STREAMCALC_{server}_PASSWORD": "guessed"}
        said = streamcalc("serve", folder, "--http", f"{HOST}:0", env=wrong, code=2, timeout=60).stderr
        assert "refused" in said and "guessed" not in said


def test_both_servers_work_over_tls_with_a_password_from_a_file(folder, tmp_path, serve, connect, streamcalc):
    certificate, key = tmp_path / "server.crt", tmp_path / "server.key"
    request = ["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-days", "2", "-subj", "/CN=test"]
    request += ["-addext", f"subjectAltName=IP:{HOST}", "-keyout", key, "-out", certificate]
    subprocess.run([binary("openssl"), *request], check=True, capture_output=True)
    (tmp_path / "password").write_text("from a file\n")
    with (
        started.mosquitto(tmp_path / "mosquitto", f"certfile {certificate}", f"keyfile {key}") as broker,
        started.redis(tmp_path / "redis", "--requirepass", "from a file") as store,
    ):
        store.arguments += ["--port", 0, "--tls-port", store.port, "--tls-ca-cert-file", certificate]
        store.arguments += ["--tls-cert-file", certificate, "--tls-key-file", key]
        urls = Servers(*(server.start().url.replace("://", "s://") for server in (broker, store)))
        env = {f"STREAMCALC_{server}_CA_FILE": str(certificate) for server in ("MQTT", "REDIS")}
        env |= {"STREAMCALC_REDIS_CERT_FILE": str(certificate), "STREAMCALC_REDIS_KEY_FILE": str(key)}
        env |= {"STREAMCALC_REDIS_PASSWORD_FILE": str(tmp_path / "password")}
        service, desk = serve(folder, urls, env=env).ready(), connect(urls.mqtt, ca_file=certificate)
        desk.send(trading_day(4))
        service.wait(lambda: any(fixing["date"] == str(at(4, "12:00").date()) for fixing in desk.fixings()))
        service.stop()
        assert "not trusted" in streamcalc("feed", folder / "marks.csv", "--mqtt", urls.mqtt, code=2).stderr
        assert "CERTIFICATE" in streamcalc("export", "2025-02-04", "--redis", urls.redis, code=2).stderr
