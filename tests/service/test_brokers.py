"""Every broker, through the same checks."""

import asyncio
import json
import signal
import sys
import threading
import time

import numpy as np
import pytest

from streamcp import UsageError
from streamcp.service.config import Config
from streamcp.service.plan import Plan
from tests.service.brokers import LOGIN, PASSWORD, USER
from tests.service.harness import (
    Child,
    changes,
    expected,
    fetch,
    get,
    ids,
    is_healthy,
    running,
    samples,
    send,
    stepped,
    wait_until,
)

ALL = ["mqtt", "kafka", "nats", "redis", "rabbitmq"]
WITH_POSITIONS = ["kafka", "nats", "redis"]
SIGNALS = {"pump/1": stepped(1)[:3000], "pump/2": stepped(2)[:3000]}


def part(start, end):
    return {name: values[start:end] for name, values in SIGNALS.items()}


def has_had(service, count):
    wait_until(
        lambda: min(samples(service).values(), default=0) >= count and len(samples(service)) > 1
    )
    return samples(service) == dict.fromkeys(SIGNALS, count)


def assert_events_of_an_unbroken_run(service, signals=SIGNALS):
    wanted = {n: expected(n, v, np.arange(len(v), dtype=float)) for n, v in signals.items()}
    found = changes(service, sum(map(len, wanted.values())))
    assert {name: ids(found, name) for name in signals} == {n: ids(e) for n, e in wanted.items()}
    assert [change["seq"] for change in found] == list(range(1, len(found) + 1))


@pytest.mark.parametrize("name", ALL)
def test_nothing_is_lost_when_the_broker_or_the_service_restarts(name, brokers, topic, tmp_path):
    broker = brokers(name)
    url = broker.url(topic)
    with running(sources=[url], state=tmp_path) as service:
        if name != "nats":  # Its stream exists only once something has been sent.
            wait_until(lambda: is_healthy(service))
        send(url, part(0, 1000))
        assert has_had(service, 1000)
    send(url, part(1000, 2000), 1000)
    with running(sources=[url], state=tmp_path) as service:
        assert has_had(service, 2000)
        wait_until(lambda: not service._feeds[0]._unacknowledged)
        time.sleep(0.5)  # MQTT and RabbitMQ repeat messages whose acknowledgements are unread.
        broker.stop()
        try:
            wait_until(lambda: not is_healthy(service))
            assert "streamcp_source_up" in fetch(service, "/metrics")[2]
            assert not get(service, "/healthz")["sources"][0]["up"]
        finally:
            broker.start()
        send(url, part(2000, 3000), 2000)
        assert has_had(service, 3000)
        assert is_healthy(service)
        assert_events_of_an_unbroken_run(service)


@pytest.mark.parametrize("name", WITH_POSITIONS)
def test_kills_under_load_change_no_event(name, brokers, topic, tmp_path):
    url = brokers(name).url(topic)
    signals = {f"s{n}": stepped(n, changes=12)[:10_000] for n in range(3)}
    sending = threading.Thread(target=send, args=(url, signals, 0, 5))
    sending.start()
    seen = []
    for _ in range(2):
        with Child(url, "--state", tmp_path) as child:
            wait_until(
                lambda child=child: get(child, "/api/summary")["samples"] or not sending.is_alive()
            )
            seen.append(get(child, "/api/changes"))
            child.stop(signal.SIGKILL)
    sending.join()
    with running(sources=[url], state=tmp_path) as service:
        wait_until(lambda: sum(samples(service).values()) >= 30_000)
        assert samples(service) == dict.fromkeys(signals, 10_000)
        assert_events_of_an_unbroken_run(service, signals)
        final = get(service, "/api/changes")
    assert all(final[: len(earlier)] == earlier for earlier in seen)


@pytest.mark.parametrize("name", WITH_POSITIONS)
def test_from_says_where_only_a_new_consumer_starts(name, brokers, topic, tmp_path):
    url = brokers(name).url(topic, "from=end")
    send(url, part(0, 100))
    with running(sources=[url], state=tmp_path / "a") as service:
        wait_until(lambda: service.store.position(service.origins[0].owner))
    send(url, part(100, 130), 100)
    with running(sources=[url], state=tmp_path / "a") as service:
        assert has_had(service, 30)
    with running(sources=[url.replace("=end", "=start")], state=tmp_path / "b") as service:
        assert has_had(service, 130)


@pytest.mark.parametrize("name", ["mqtt", "nats+tls", "redis", "rabbitmq"])
def test_tls_with_the_password_from_the_environment(name, brokers, topic, monkeypatch):
    monkeypatch.setenv("BROKER_PASSWORD", PASSWORD)
    url = brokers(name).tls_url(topic).replace(LOGIN, USER + ":${BROKER_PASSWORD}")
    untrusted = brokers(name).tls_url(f"{topic}x", trusted=False)
    with running(sources=[url, untrusted]) as service:
        good, bad = (origin.link for origin in service.origins)
        wait_until(lambda: good.up or name == "nats+tls")
        send(url, part(0, 100))
        assert has_had(service, 100)
        wait_until(lambda: "certificate" in (bad.error or "").lower())


@pytest.mark.parametrize("name", ["mqtt", "nats", "redis", "rabbitmq"])
def test_a_wrong_password_is_reported_and_never_shown(name, brokers, topic, log):
    with running(sources=[brokers(name).url(topic, login=f"{USER}:not-the-one")]) as service:
        wait_until(lambda: "trying again" in log.text)
        pages = [fetch(service, path) for path in ("/healthz", "/api/summary", "/metrics")]
    assert pages[0][0] == 503
    assert any(word in log.text.lower() for word in ("authoriz", "authentic", "password"))
    assert "not-the-one" not in log.text + "".join(page[2] for page in pages)


def test_kafka_is_given_its_password_and_certificates(brokers):
    cert = brokers("redis").cert
    url = f"kafkas://{LOGIN}@127.0.0.1:1,127.0.0.1/t?mechanism=SCRAM-SHA-512&ca={cert}"
    [source] = Plan(Config(sources=[url])).sources
    assert source.settings.items() >= {
        ("bootstrap.servers", "127.0.0.1:1,127.0.0.1:9092"),
        ("security.protocol", "SASL_SSL"),
        ("sasl.mechanism", "SCRAM-SHA-512"),
        ("sasl.password", PASSWORD),
        ("ssl.ca.location", str(cert)),
    }


def test_kafka_keys_name_streams_and_stored_offsets_outrank_the_groups(brokers, topic, tmp_path):
    from confluent_kafka import Producer

    broker = brokers("kafka")
    url, producer = broker.url(topic), Producer({"bootstrap.servers": broker.server})

    def produce():
        producer.produce(topic, b'{"flow": 1}', b"pump7")
        producer.produce(topic, None, b"pump7")
        producer.produce(topic, bytes(16), b"fan", headers={"dtype": "<f4", "rate": "100"})
        producer.flush()

    def counts(times):
        return {f"{topic}/pump7/flow": times, f"{topic}/fan": 4 * times}

    produce()
    with running(sources=[url], state=tmp_path) as service:
        wait_until(lambda: samples(service) == counts(1))
    produce()
    with running(sources=[url]) as service:  # It has only the group's offsets, and moves them.
        wait_until(lambda: samples(service) == counts(1))
    with running(sources=[url], state=tmp_path) as service:
        wait_until(lambda: samples(service) == counts(2))


def publish(broker, topic, payload, retain=False):
    from paho.mqtt.publish import single

    login = {"username": USER, "password": PASSWORD}
    single(topic, payload, 1, retain, "127.0.0.1", broker.port, auth=login)


@pytest.mark.parametrize("version", ["3", "5"])
def test_mqtt_wildcards_and_retained_messages(version, brokers, topic):
    broker = brokers("mqtt")
    publish(broker, f"{topic}/old/state/x", "1", retain=True)
    with running(sources=[broker.url(f"{topic}/+/state/#", f"version={version}")]) as service:
        wait_until(lambda: is_healthy(service))
        publish(broker, f"{topic}/plug/other/x", "1")
        publish(broker, f"{topic}/plug/state/a/b", "ON", retain=True)
        assert wait_until(lambda: samples(service)) == {f"{topic}/plug/state/a/b": 1}


def test_the_mqtt_sink_catches_up_and_is_not_heard_as_samples(brokers, topic, tmp_path):
    broker = brokers("mqtt")
    sink = broker.url(f"{topic}/changes/{{stream}}")
    file = tmp_path / "a+b.txt"
    file.write_text("")
    with running(
        sources=[broker.url(f"{topic}/#"), str(file)], sinks=[sink], state=tmp_path
    ) as service:
        wait_until(lambda: is_healthy(service))
        broker.stop()
        try:
            np.savetxt(file, stepped(1))
            count = len(changes(service, len(expected("a+b", stepped(1)))))
            wait_until(lambda: not service.relays[0].link.up)
        finally:
            broker.start()
        wait_until(lambda: service.origins[0].messages >= count)
        assert service.origins[0].messages == count
        assert list(samples(service)) == ["a+b"]
        assert get(service, "/api/rejects") == []


def test_redis_entries_of_fields_wrapped_messages_and_blocks(brokers, topic):
    import redis

    broker = brokers("redis")
    with redis.Redis("127.0.0.1", broker.port, 2, username=USER, password=PASSWORD) as client:
        client.xadd(topic, {"temp": "21.5", "unit": "C"}, id="1767225600000-0")
        client.xadd(topic, {"stream": "pump", "value": "3"})
        client.xadd(topic, {"data": json.dumps({"flow": 2})})
        client.xadd(f"{topic}b", {"stream": "fan", "dtype": "<i2", "payload": bytes(6)})
    with running(sources=[broker.url(f"2/{topic},{topic}b")]) as service:
        wanted = {f"{topic}/temp": 1, "pump": 1, f"{topic}/flow": 1, "fan": 3}
        wait_until(lambda: samples(service) == wanted)
        # A backlog keeps the times at which it reached the broker.
        assert service.runner.streams[f"{topic}/temp"].activity.clock == 1767225600 * 10**9


def test_a_jetstream_stream_that_was_made_anew_is_read_from_its_start(
    brokers, topic, tmp_path, log
):
    import nats

    broker = brokers("nats")
    url = broker.url(f"{topic}.>", f"stream={topic}")

    async def delete():
        client = await nats.connect(f"127.0.0.1:{broker.port}", user=USER, password=PASSWORD)
        await client.jetstream().delete_stream(topic)
        await client.close()

    send(url, part(0, 100))
    with running(sources=[url], state=tmp_path) as service:
        assert has_had(service, 100)
    asyncio.run(delete())
    time.sleep(0.01)
    send(url, part(100, 500), 100)
    with running(sources=[url], state=tmp_path) as service:
        assert has_had(service, 500)
    assert "made anew" in log.text


def test_rabbitmq_binds_its_queue_to_an_exchange(brokers, topic):
    url = brokers("rabbitmq").url(topic, f"exchange=amq.topic&routing_key={topic}.#&name={{topic}}")
    with running(sources=[url]) as service:
        wait_until(lambda: is_healthy(service))
        send(url, {"flow": np.ones(5)})
        assert wait_until(lambda: samples(service)) == {f"{topic}.flow": 5}


@pytest.mark.parametrize(
    ("url", "client", "extra"),
    [
        ("mqtt://127.0.0.1/t", "paho", "mqtt"),
        ("kafka://127.0.0.1/t", "confluent_kafka", "kafka"),
        ("nats://127.0.0.1/t", "nats", "nats"),
        ("redis://127.0.0.1/t", "redis", "redis"),
        ("amqp://127.0.0.1/t", "pika", "rabbitmq"),
        ("serial:///dev/null", "serial", "serial"),
    ],
)
def test_a_missing_client_gets_the_install_command(url, client, extra, monkeypatch):
    for name in list(sys.modules):
        ours = name.startswith(("streamcp.service.sources.", "streamcp.service.mqtt"))
        if name.split(".")[0] == client or (ours and not name.endswith(".base")):
            monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, client, None)
    with pytest.raises(UsageError, match=rf"pip install 'streamcp\[{extra}\]'"):
        Plan(Config(sources=[url]))


@pytest.mark.parametrize("name", ["mqtt", "nats"])
def test_a_server_without_tls_is_refused_when_tls_is_asked_for(name, brokers, topic):
    broker = brokers(name)
    url = broker.tls_url(topic).replace(f":{broker.tls_port}/", f":{broker.port}/")
    with pytest.raises(Exception, match=r"(?i)ssl|tls|secure|reset|EOF"):
        send(url, part(0, 1))


def test_a_clean_stop_under_load_repeats_nothing_from_mqtt(brokers, topic, tmp_path):
    url = brokers("mqtt").url(topic)
    with running(sources=[url], state=tmp_path) as service:
        wait_until(lambda: is_healthy(service))
    send(url, {"a": np.ones(4000)}, size=1)
    for _ in range(2):
        with running(sources=[url], state=tmp_path) as service:
            wait_until(lambda s=service: s.runner.samples or samples(s).get("a", 0) >= 4000)
    send(url, {"last": np.ones(1)})
    with running(sources=[url], state=tmp_path) as service:
        wait_until(lambda: "last" in samples(service))
    with running(state=tmp_path) as service:
        assert samples(service) == {"a": 4000, "last": 1}
