"""Redis as others set it up: behind TLS, unusable, near its limit, or from a later release."""

import asyncio
import json
from concurrent.futures import ThreadPoolExecutor

import pytest
import uvloop

from app.serving.resolver import Resolver
from core.errors import ConflictError, UnavailableError
from core.store.attempts import WORKER_LOST
from core.store.server.faults import UnusableError
from tests.deployment.records import add_job, add_model
from tests.harness.service import free_port
from tests.harness.waiting import until

MB = 2**20


@pytest.fixture
def tls_url(start_redis, certificate):
    port, files = free_port(), ("--tls-cert-file", certificate / "certificate.pem")
    files += ("--tls-key-file", certificate / "key.pem")
    start_redis("--tls-port", port, "--tls-auth-clients", "no", *files)
    return f"rediss://127.0.0.1:{port}"


def test_every_fresh_tls_connection_works_without_a_password(tls_url, certificate, open_store):
    store = open_store(f"{tls_url}?ssl_ca_certs={certificate / 'certificate.pem'}")
    for _ in range(20):
        assert store.jobs.counts().models == 0
        store.database.redis.connection_pool.disconnect()


def test_the_api_finds_a_model_over_tls(tls_url, certificate, open_store):
    url = f"{tls_url}?ssl_ca_certs={certificate / 'certificate.pem'}"
    model = add_model(open_store(url))

    async def resolve():
        resolver = Resolver(url)
        found = [(await resolver.resolve(ref)).id for ref in ("m", "m:1", model)]
        await resolver.close()
        return found

    assert uvloop.run(resolve()) == [model] * 3


def test_requests_that_wait_for_one_answer_go_on_together_though_the_first_gives_up(start_redis):
    server = start_redis()
    server.client.hset("slab:refs", "m", "model 1")

    async def ended_at_first_sight():
        resolver = Resolver(server.url)
        first, *others = [asyncio.create_task(resolver.resolve("m")) for _ in range(30)]
        await asyncio.sleep(0)
        first.cancel()
        while not any(it.done() for it in others):
            await asyncio.sleep(0)
        found = [it.result().id for it in others if it.done()]
        await resolver.close()
        return found

    assert uvloop.run(ended_at_first_sight()) == ["model"] * 29


def test_an_untrusted_certificate_is_logged_once_and_not_shown(tls_url, open_store, capfd):
    store = open_store(tls_url)
    for _ in range(3):
        with pytest.raises(
            UnavailableError, match=r"^Redis is not available\. Try again shortly\.$"
        ):
            store.check()
    assert capfd.readouterr().err.count("CERTIFICATE_VERIFY_FAILED") == 1


@pytest.mark.parametrize(
    ("flags", "login", "database", "reason"),
    [
        ("--cluster-enabled yes", "", "", "Cluster mode"),
        ("--cluster-enabled yes", "", "/1", "Cluster mode"),
        ("--rename-command EVALSHA hidden", "", "", "Lua scripts"),
        ("--rename-command SCRIPT hidden", "", "", "Lua scripts"),
        ("--user me on >pw ~* +@all -@scripting", "me:pw@", "", "Lua scripts"),
        ("--user me on >pw ~slab:* +@all", "me:pw@", "", "permission"),
        ("", "", "/99", "no database"),
    ],
)
def test_an_unusable_redis_is_named_as_such(
    start_redis, open_store, flags, login, database, reason
):
    port = start_redis(*flags.split()).port
    with pytest.raises(UnusableError, match=reason):
        open_store(f"redis://{login}127.0.0.1:{port}{database}").check()


def test_an_unusable_redis_stops_the_start(start_redis, start_service):
    cluster = start_redis("--cluster-enabled", "yes")
    cluster.client.execute_command("CLUSTER", "ADDSLOTSRANGE", 0, 16383)
    service = start_service(workers=0, redis_url=cluster.url, wait=False)
    assert service.process.wait(60) == 1
    assert "Cluster mode" in service.log
    assert not service.faults


def test_a_redis_older_than_the_oldest_supported_is_warned_of(start_redis, open_store, monkeypatch):
    store = open_store(start_redis("--maxmemory", 99 * MB).url)
    info = store.database.redis.info()
    for version, warnings in (("6.2.14", 1), ("7.0.0", 0), ("10.1.0", 0)):
        reported = info | {"redis_version": version}
        monkeypatch.setattr(store.database.redis, "info", reported.copy)
        assert [version in risk for risk in store.upkeep.risks()] == [True] * warnings


def test_the_embedded_server_has_a_limit_and_reports_its_use(service, model):
    metrics = service.metrics()
    assert service.get(f"/models/{model}")["bytes"] < metrics["slabserve_stored_bytes"]
    assert metrics["slabserve_stored_bytes"] < metrics["slabserve_store_limit_bytes"]


def test_the_limit_leaves_room_for_what_is_stored_and_is_warned_of(
    start_redis, open_store, monkeypatch, capfd
):
    server = start_redis("--maxmemory-policy", "allkeys-lru")
    store = open_store(server.url, redis_memory_bytes="auto")
    assert "Set `maxmemory`" in " ".join(store.upkeep.risks())
    old = add_model(store, size=30 * MB)
    monkeypatch.setattr("core.runtime.machine.memory_bytes", lambda: 40 * MB)
    store.upkeep.watch_memory()
    assert "near its memory limit" in capfd.readouterr().err
    assert store.upkeep.risks() == []
    add_model(store, size=2 * MB)
    store.upkeep.watch_memory()  # the limit does not grow with the use
    with pytest.raises(UnavailableError, match="Redis is full"):
        add_model(store, size=10 * MB)
    store.check()
    assert len(b"".join(store.models.read(old)[1])) == 30 * MB

    open_store(server.url, redis_memory_bytes=99 * MB).upkeep.watch_memory()
    assert store.upkeep.memory().limit == 99 * MB


def test_no_limit_is_chosen_from_a_store_that_is_half_loaded(start_redis, open_store, monkeypatch):
    slowly = ("--key-load-delay", 10_000, "--loading-process-events-interval-bytes", 1024)
    server = start_redis(*slowly, "--enable-debug-command", "yes", "--rdbcompression", "no")
    server.client.execute_command("DEBUG", "POPULATE", 100, "model", 100_000)
    store = open_store(server.url, redis_memory_bytes="auto")
    monkeypatch.setattr("core.runtime.machine.memory_bytes", lambda: MB)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(server.client.execute_command, "DEBUG", "RELOAD")
        until(lambda: server.client.info()["loading"])
        store.upkeep.watch_memory()
    store.upkeep.watch_memory()
    memory = store.upkeep.memory()
    assert 10**7 < memory.used < memory.limit


def test_a_later_releases_records_are_refused_and_left_as_they_are(start_redis, open_store):
    server = start_redis()
    instant = dict.fromkeys(["job_ttl_seconds", "dataset_ttl_seconds"], 1e-6)
    store, redis = open_store(server.url, **instant), server.client
    older, model = add_model(store), add_model(store)
    waiting, running, ended = (add_job(store) for _ in range(3))
    store.attempts.claim(running.id, "token")
    store.jobs.cancel(ended.id)
    redis.zadd("slab:leases", {running.id: 0})
    for key in (f"slab:model:{model}", *(f"slab:job:{j.id}" for j in (waiting, running, ended))):
        redis.hset(key, "format", 99)
    redis.set(f"slab:dataset:{ended.dataset}", json.dumps({"format": 99, "parts": []}))

    def stored():
        keys = set(redis.keys("slab:*")) - {b"slab:settling"}
        return {k: redis.hgetall(k) if redis.type(k) == b"hash" else redis.dump(k) for k in keys}

    before = stored()
    for action, *arguments in (
        (store.models.summary, "m"),
        (store.models.read, model),
        (store.models.delete, "m"),
        (store.jobs.get, ended.id),
        (store.jobs.cancel, waiting.id),
        (store.attempts.claim, waiting.id, "token"),
        (store.datasets.get, ended.dataset),
        (store.datasets.delete, ended.dataset),
    ):
        with pytest.raises(ConflictError, match=r"in format 99.*upgrade slabserve"):
            action(*arguments)
    assert store.attempts.lose(running.id, "token", *WORKER_LOST) is None
    assert store.attempts.reap() == {}
    store.jobs.expire()
    store.datasets.expire()
    assert stored() == before
    assert store.jobs.page(0, 10)[1] == []
    assert [found["id"] for found in store.models.page(None, 0, 10)[1]] == [older]
