"""Odd messages, and what a broker removes or forgets before the service has read it."""

import asyncio
import ctypes
import select
import socket
import struct
import threading
from contextlib import closing, contextmanager

import pytest

from streamcp.service.losses import Losses
from streamcp.service.sources import jetstream, kafka, make_source
from streamcp.service.zeromq.sockets import Sockets
from tests.service.brokers import PASSWORD, USER, MockKafka
from tests.service.harness import fetch, get, is_healthy, running, samples, wait_until


@contextmanager
def opened(url, position=None):
    """A source that reads only when told to, so that it can fall behind."""
    with closing(make_source(url, Sockets())) as source:
        source.resume(position, "store")
        source.losses = Losses()
        source.open()
        yield source


def take(source, count):
    """The numbers in the next messages, of which there must be this many."""
    found = []

    def enough():
        found.extend(source.read(0.05))
        if (receipt := source.take_receipt()) is not None:
            source.acknowledge(receipt)
        return len(found) >= count

    wait_until(enough)
    return [int(message.payload) for message in [*found, *source.read(0.05)]]


def lost(source):
    return source.losses.occasions["unread"], source.losses.counts["unread"]


@pytest.fixture
def redis_client(brokers):
    import redis

    with redis.Redis("127.0.0.1", brokers("redis").port, username=USER, password=PASSWORD) as ours:
        yield ours


def test_redis_counts_entries_trimmed_unread_and_no_others(brokers, topic, redis_client):
    def add(numbers):
        for number in numbers:
            redis_client.xadd(topic, {"payload": number}, maxlen=5, approximate=False)

    url = brokers("redis").url(topic)
    add(range(8))
    with opened(url) as source:
        assert take(source, 5) == [3, 4, 5, 6, 7]
        add(range(8, 13))
        assert (take(source, 5), lost(source)) == ([8, 9, 10, 11, 12], (0, 0))
        add(range(13, 25))
        assert (take(source, 5), lost(source)) == ([20, 21, 22, 23, 24], (1, 7))
    add(range(25, 32))
    with opened(url, source.position) as source:
        assert (take(source, 5)[0], lost(source)) == (27, (1, 2))
        redis_client.delete(topic)
        source.read(0.01)
        add([1])
        assert (take(source, 1), lost(source)) == ([1], (2, 2))


def test_a_sources_loss_is_in_the_log_the_api_and_a_metric(
    brokers, topic, redis_client, tmp_path, log
):
    options = {"sources": [brokers("redis").url(topic)], "state": tmp_path}
    redis_client.xadd(topic, {"value": 1})
    with running(**options) as service:
        wait_until(lambda: samples(service))
    for _ in range(9):
        redis_client.xadd(topic, {"value": 1}, maxlen=2, approximate=False)
    with running(**options) as service:
        [loss] = wait_until(lambda: get(service, "/api/losses"))
        assert 'streamcp_lost_total{kind="unread"} 7.0' in fetch(service, "/metrics")[2]
    assert (loss["kind"], loss["count"]) == ("unread", 7)
    assert f"7 entries of {topic} were trimmed" in log.text


@pytest.fixture
def nats_do(brokers, monkeypatch):
    """Makes streams, given as name=(subjects, most messages), and publishes (subject, number)."""
    import nats

    monkeypatch.setattr(jetstream, "_LOOK_EVERY", 0.05)

    async def work(messages, streams):
        place = f"127.0.0.1:{brokers('nats').port}"
        client = await nats.connect(place, user=USER, password=PASSWORD)
        for name, (subject, most) in streams.items():
            await client.jetstream().add_stream(name=name, subjects=subject.split(), max_msgs=most)
        for subject, number in messages:
            await client.jetstream().publish(subject, b"%d" % number)
        await client.close()

    return lambda messages=(), streams=None: asyncio.run(work(messages, streams or {}))


def test_jetstream_reads_past_messages_that_its_client_cannot_parse(brokers, topic, nats_do):
    nats_do(streams={topic: (f"{topic}.>", -1)})
    subject = topic.encode() + b".x"
    headers = [b"NATS/1.0\r\nunit: \xb0C", b"NATS/1.0 404 No", b"NATS/1.0 \xff\xfe", b"junk"]
    odd = [b"PUB %s\xb0C 1\r\n1\r\n" % subject] + [
        b"HPUB %s %d %d\r\n%s\r\n\r\n1\r\n" % (subject, len(head) + 4, len(head) + 5, head)
        for head in headers
    ]
    login = f'CONNECT {{"headers":true,"user":"{USER}","pass":"{PASSWORD}"}}\r\n'.encode()
    with (
        socket.create_connection(("127.0.0.1", brokers("nats").port)) as line,
        opened(brokers("nats").url(f"{topic}.>")) as source,
    ):
        line.sendall(login + b"".join(item + b"PUB %s 1\r\n2\r\n" % subject for item in odd))
        assert take(source, 10) == [1, 2] * 5


def test_jetstream_keeps_to_the_servers_limit_on_a_pull_and_counts_what_expired(
    brokers, topic, nats_do
):
    url = brokers("nats").url(topic)
    nats_do([(topic, n) for n in range(300)], {topic: (topic, 300)})
    with opened(url) as source:
        first = source.read(30)  # It then has at most one pull of 200 under way.
        nats_do([(topic, n) for n in range(300, 700)])
        numbers = [int(message.payload) for message in first]
        wait_until(lambda: numbers.extend(take(source, 0)) or numbers[-1] == 699)
    assert numbers == sorted(set(numbers))
    assert lost(source)[1] == 700 - len(numbers) >= 200


def test_jetstream_reads_every_stream_under_a_wildcard(brokers, topic, nats_do):
    url, a, b, c = brokers("nats").url(f"{topic}.*.x"), *(f"{topic}.{n}" for n in "abc")
    streams = {f"{topic}a": (f"{a}.x", -1), f"{topic}b": (f"{b}.>", -1)}
    nats_do([(f"{a}.x", 1), (f"{b}.other", 9), (f"{b}.x", 2)], streams)
    with opened(url) as source:
        assert sorted(take(source, 2)) == [1, 2]
        nats_do([(f"{c}.x", 3)], {f"{topic}c": (f"{c}.x", -1)})
        assert take(source, 1) == [3]
    nats_do([(f"{b}.x", 4)])
    with opened(url, source.position) as again:
        assert (take(again, 1), lost(again)) == ([4], (0, 0))
    place = source.position["streams"][f"{topic}b"]
    with opened(url, {"sequence": place["sequence"], "time": place["time"]}) as upgraded:
        assert sorted(take(upgraded, 3)) == [1, 3, 4]


def test_a_wildcard_may_cover_some_of_a_streams_subjects(brokers, topic, nats_do):
    subjects = [f"{topic}.a.x", f"{topic}.b.y", f"{topic}.c.x"]
    nats_do(zip(subjects, [1, 2, 3], strict=True), {topic: (" ".join(subjects), -1)})
    with opened(brokers("nats").url(f"{topic}.*.x")) as source:
        assert (take(source, 2), lost(source)) == ([1, 3], (0, 0))


def test_the_expiry_of_other_subjects_is_no_loss(brokers, topic, nats_do):
    nats_do([(f"{topic}.a", 1)], {topic: (f"{topic}.*", 5)})
    with opened(brokers("nats").url(f"{topic}.a")) as source:
        assert take(source, 1) == [1]
        for last in (5, 9):
            nats_do([(f"{topic}.b", 0)] * 4)
            places = lambda: source.read(0.01) or source.position["streams"]  # noqa: E731
            wait_until(lambda last=last, now=places: now()[topic]["sequence"] == last)
        nats_do([(f"{topic}.a", 2)])
        assert (take(source, 1), lost(source)) == ([2], (0, 0))


def test_an_mqtt_session_that_the_broker_lost_is_told(brokers, topic):
    import paho.mqtt.publish

    broker = brokers("mqtt")
    url = broker.url(topic, f"client_id={topic}")
    with opened(url) as first:
        pass
    with opened(url, first.position) as second:
        pass
    login = {"username": USER, "password": PASSWORD}
    # A clean start under the same name wipes the session.
    paho.mqtt.publish.single("x", "", 1, False, "127.0.0.1", broker.port, topic, auth=login)
    with opened(url, second.position) as third:
        assert [lost(source)[0] for source in (first, second, third)] == [0, 0, 1]


@contextmanager
def doorman(port, admits):
    """A way to the broker that hangs up unless it `admits` the version of MQTT asked for."""
    versions = []

    def serve():
        while True:
            try:
                client, _ = door.accept()
            except OSError:
                return
            with client, socket.create_connection(("127.0.0.1", port)) as broker:
                data, other = client.recv(4096), broker
                versions.append(data[data.index(b"MQTT") + 4])
                while data and admits(versions):
                    other.sendall(data)
                    [ready, *_], _, _ = select.select([client, broker], [], [])
                    data, other = ready.recv(4096), broker if ready is client else client

    with socket.create_server(("127.0.0.1", 0)) as door:
        threading.Thread(target=serve, daemon=True).start()
        yield door.getsockname()[1], versions
        door.shutdown(socket.SHUT_RDWR)


@pytest.mark.parametrize(
    ("admits", "wanted"),
    [(lambda asked: len(asked) > 1, [5, 5, 5]), (lambda asked: asked[-1] == 4, [5, 5, 4] * 2)],
    ids=["a hang-up by chance", "an old broker"],
)
def test_mqtt_5_is_given_up_only_for_a_broker_without_it(admits, wanted, brokers, topic):
    broker = brokers("mqtt")
    with (
        doorman(broker.port, admits) as (port, versions),
        opened(broker.url(topic).replace(f":{broker.port}/", f":{port}/")) as source,
    ):
        source.close()
        source.open()
    assert versions == wanted


@pytest.fixture
def rabbit(brokers):
    import pika

    url = brokers("rabbitmq").url("%2F").rstrip("?")
    with pika.BlockingConnection(pika.URLParameters(url)) as connection:
        channel = connection.channel()
        channel.confirm_delivery()
        yield channel


def test_a_rabbitmq_stream_keeps_its_backlog_across_a_restart(brokers, topic, rabbit, tmp_path):
    def publish(count):
        for _ in range(count):
            rabbit.basic_publish("", topic, b"1")

    rabbit.queue_declare(topic, durable=True, arguments={"x-queue-type": "stream"})
    url = brokers("rabbitmq").url(topic)
    for total in (3, 6):
        publish(3)
        with running(sources=[url], state=tmp_path) as service:
            wait_until(lambda total=total: samples(service).get(topic, 0) >= total)
            assert is_healthy(service)
        assert service.runner.samples == 3
    with opened(url + "from=end") as source:
        pass
    rabbit.basic_publish("", topic, b"7")
    with opened(url + "from=end", source.position) as source:
        assert take(source, 1)[-1] == 7


def test_rabbitmq_reads_past_a_header_that_its_client_cannot_parse(brokers, topic, rabbit):
    import pika

    class InMilliseconds(pika.BasicProperties):
        def encode(self):
            table = b"\x04timeT" + struct.pack(">Q", 1767225600 * 10**6)
            return [struct.pack(">HI", self.FLAG_HEADERS, len(table)), table]

    with opened(brokers("rabbitmq").url(topic)) as source:
        rabbit.basic_publish("", topic, b"1", InMilliseconds())
        rabbit.basic_publish("", topic, b"2")
        assert (take(source, 2), source.position) == ([1, 2], None)


@pytest.fixture
def cluster(monkeypatch):
    monkeypatch.setattr(kafka, "_LOOK_EVERY", 0.2)
    with closing(MockKafka(None)) as mock:
        yield mock


def produce(cluster, numbers, partition=0):
    """Each number is its record's time too."""
    from confluent_kafka import Producer

    producer = Producer({"bootstrap.servers": cluster.server})
    for number in numbers:
        time = 1767225600_000 + number
        producer.produce("t", b"%d" % number, partition=partition, timestamp=time)
        producer.flush()


@pytest.mark.parametrize(
    ("now", "wanted", "told"),
    [
        ([1, 2, 3, 4, 5, 6], [5, 6], None),
        ([11, 12, 13, 14, 15, 16], [11, 12, 13, 14, 15, 16], "made anew"),
        ([-9, -8], [-9, -8], "made anew"),
        ([1, 2, 13], [13], "cut back"),
        ([1, 2, 13, 14, 15], [13, 14, 15], "cut back"),
    ],
)
def test_kafka_knows_when_its_offset_is_of_another_log(now, wanted, told, cluster):
    url = cluster.url("t", "from=start")
    produce(cluster, [1, 2, 3, 4])
    with opened(url) as source:
        assert take(source, 4) == [1, 2, 3, 4]
    with closing(MockKafka(None)) as other:
        url = other.url("t")
        produce(other, now)
        with opened(url, source.position) as source:
            assert take(source, len(wanted)) == wanted
    assert [told in loss.reason for loss in source.losses.latest()] == [True] * bool(told)


def test_a_kafka_partition_without_a_leader_holds_up_no_other(cluster, log):
    url = cluster.url("t")
    produce(cluster, [1], partition=0)
    produce(cluster, [2], partition=1)
    cluster.mock("partition_set_leader", "t", 0, -1)
    with opened(url) as source:
        assert take(source, 1) == [2]
        cluster.mock("partition_set_leader", "t", 0, 1)
        assert take(source, 1) == [1]
    assert "t/0 has no leader" in log.text


@pytest.mark.parametrize("options", ["", "from=start"])
def test_a_kafka_login_needs_no_rights_to_the_group(options, cluster, log):
    url = cluster.url("t", options)
    produce(cluster, [1])
    find_coordinator, not_authorised = 10, (ctypes.c_int * 1000)(*[30] * 1000)
    cluster.mock("push_request_errors_array", find_coordinator, 1000, not_authorised)
    with opened(url) as source:
        assert take(source, 1) == [1]
        wait_until(lambda: source.read(0.05) or "may not use the group" in log.text)
        produce(cluster, [2])
        assert take(source, 1) == [2]


def test_kafka_reads_past_a_header_that_its_client_cannot_parse(cluster):
    from confluent_kafka import Producer

    url, producer = cluster.url("t"), Producer({"bootstrap.servers": cluster.server})
    producer.produce("t", b"1", partition=0, headers=[(b"\xb0C", b"x")])
    producer.flush()
    with opened(url) as source:
        assert take(source, 1) == [1]
