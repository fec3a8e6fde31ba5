"""A Redis that stalls, or that gives way to another."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from app.serving.resolver import Resolver
from core.errors import UnavailableError
from core.runtime.sentinel_url import SentinelUrl
from tests.deployment.records import add_job, add_model, add_upload, stage_model
from tests.harness.relay import Relay
from tests.harness.sentinel import SentinelGroup
from tests.harness.tables import MATRIX
from tests.harness.waiting import until

ROWS = MATRIX[:2].tolist()


def test_a_change_that_was_refused_for_a_stall_never_takes_effect(start_redis, open_store):
    with Relay(start_redis().port) as relay:
        store = open_store(f"redis://127.0.0.1:{relay.port}")
        models, staged = [add_model(store) for _ in range(2)], stage_model(store)
        waiting, canceled, upload = add_job(store), add_job(store), add_upload(store)
        store.jobs.cancel(canceled.id)
        jobs = store.jobs.page(0, 10)
        changes = {
            b"delete_model": lambda: store.models.delete("m"),
            b"publish_model": lambda: store.models.publish(staged),
            b"create_job": lambda: add_job(store, upload),
            b"cancel_job": lambda: store.jobs.cancel(waiting.id),
            b"claim": lambda: store.attempts.claim(waiting.id, "token"),
            b"delete_dataset": lambda: store.datasets.delete(canceled.dataset),
        }
        relay.delay(*changes)
        with ThreadPoolExecutor(len(changes)) as pool:
            for refused in [pool.submit(change) for change in changes.values()]:
                assert refused.exception().code == "store_unavailable"
        assert [b" LATE " in reply for reply in relay.deliver()] == [True] * len(changes)
        assert [model["id"] for model in store.models.page("m", 0, 10)[1]] == models[::-1]
        assert store.jobs.page(0, 10) == jobs
        assert store.datasets.get(canceled.dataset).id == canceled.dataset


def test_a_prediction_after_a_stall_never_gets_the_answer_to_one_before(start_redis, monkeypatch):
    monkeypatch.setattr("core.store.server.event_loop.TIMEOUT_SECONDS", 0.5)
    server = start_redis()
    server.client.hset("slab:refs", mapping={"a": "model-a 1", "b": "model-b 1"})
    process = psutil.Process(server.process.pid)

    async def resolve_across_a_stall():
        resolver = Resolver(server.url)
        await resolver.resolve("b")
        process.suspend()
        with pytest.raises(UnavailableError):
            await resolver.resolve("a")
        process.resume()
        monkeypatch.undo()
        found = await resolver.resolve("b")
        await resolver.close()
        return found.id

    assert asyncio.run(resolve_across_a_stall()) == "model-b"


def test_a_failover_that_keeps_connections_open_is_followed(start_redis, open_store):
    old = start_redis("--repl-diskless-sync-delay", 0)
    new = start_redis("--replicaof", "127.0.0.1", old.port)
    with Relay(old.port) as relay:
        writer, reader = (open_store(f"redis://127.0.0.1:{relay.port}") for _ in range(2))
        first = add_model(writer)
        until(lambda: new.client.hexists("slab:refs", first))
        assert "min-replicas-to-write" in " ".join(writer.upkeep.risks())
        assert reader.models.summary("m")["id"] == first
        new.client.replicaof("no", "one")
        old.client.config_set("masterauth", "wrong")  # so it stays behind, and serves what it has
        old.client.replicaof("127.0.0.1", new.port)
        with pytest.raises(UnavailableError):
            writer.check()
        relay.target = new.port
        second = add_model(writer)
        until(lambda: reader.models.summary("m")["id"] == second)


def test_a_replica_that_has_lost_its_primary_counts_as_away(start_redis, open_store, capfd):
    gone = start_redis()
    gone.kill()
    replica = start_redis()
    replica.client.config_set("replica-serve-stale-data", "no")
    replica.client.replicaof("127.0.0.1", gone.port)
    with pytest.raises(UnavailableError, match="not available"):
        open_store(replica.url).jobs.counts()
    assert "MASTERDOWN" in capfd.readouterr().err


def test_the_service_follows_a_sentinels_failover(system_program, start_service, tmp_path):
    programs = map(system_program, ("redis-server", "redis-sentinel"))
    with SentinelGroup(*programs, tmp_path / "redis") as group:
        service = start_service(redis_url=group.url, gated=True)
        first = service.fit(name="m")
        with service.holding_jobs():
            running, waiting = (service.submit(name="m").json()["id"] for _ in range(2))
            service.job_process(running)
            old = group.primary
            old.client.set("all before this", "is on the replica")
            until(lambda: all(server.client.get("all before this") for server in group.servers))
            old.kill()
            until(lambda: group.primary is not old)
            old.start()  # it takes itself for the primary still, and would accept writes
            until(lambda: service.http.get("/readyz").status_code == 200)
        jobs = [service.finish(job_id) for job_id in (running, waiting)]
        versions = [model["id"] for model in service.get("/models", name="m")["models"]]
        assert sorted(versions) == sorted([first, *(job["model"] for job in jobs)])
        assert group.primary.client.zcard("slab:name:m") == 3

        primary = group.primary
        group.sentinel.kill()  # the primary is remembered
        primary.client.client_kill_filter(_type="normal")
        assert service.predict("m", ROWS)["model"] == versions[0]
        assert "s3cret" not in service.log
        assert "w4tch" not in service.log


def test_a_sentinel_url_gives_each_server_its_own_options():
    url = SentinelUrl.parse(
        "rediss+sentinel://me:p%40ss@a,[::1]:7/my%20name/3?sentinel_password=w&ssl_ca_certs=ca"
    )
    assert (url.name, url.primary) == ("my name", "rediss://me:p%40ss@primary/3?ssl_ca_certs=ca")
    assert url.sentinels == [
        f"rediss://{address}?password=w&ssl_ca_certs=ca" for address in ("a:26379", "[::1]:7")
    ]
