"""Catch-up, and the subscriber that uses it."""

import itertools
import json
from contextlib import closing
from dataclasses import replace

import pytest
import zmq

import streamcp
from streamcp import InputError, UsageError
from streamcp.service.sources import make_sender
from streamcp.service.storage.store import Store
from streamcp.service.zeromq.publisher import Publisher
from streamcp.service.zeromq.sockets import Sockets, make_key
from tests.service.harness import (
    PATIENCE,
    expected,
    free_port,
    running,
    samples,
    stepped,
    wait_until,
)

EVENT = expected("a", stepped(1))[0]
_ids = itertools.count()


class Publishing:
    def __init__(self, folder=None, port=0, keep=10**6):
        self.store = Store(folder, keep)
        self.publisher = Publisher(self.store, f"tcp://127.0.0.1:{port}")

    def add(self, count, **fields):
        self.store.add_events(replace(EVENT, id=str(next(_ids)), **fields) for _ in range(count))
        self.publisher.publish()

    def subscribe(self, since=None, **options):
        return streamcp.subscribe(
            self.publisher.endpoint, since, **{"timeout": PATIENCE, **options}
        )

    def ask(self, request):
        with zmq.Context() as context, context.socket(zmq.REQ) as socket:
            socket.connect(self.publisher.history)
            socket.send(request if isinstance(request, bytes) else json.dumps(request).encode())
            assert socket.poll(PATIENCE * 1000)
            return socket.recv_json()

    def close(self):
        self.publisher.close()
        self.store.close()


def take(subscription, count):
    return [event.seq for event in itertools.islice(subscription, count)]


def test_catch_up_pages():
    with closing(Publishing()) as service:
        service.add(1002)
        page = service.ask({"since": 0})
        assert (page["store_id"], page["oldest_seq"], len(page["changes"])) == (
            service.store.id,
            1,
            1000,
        )
        assert [c["seq"] for c in service.ask({"since": 7, "limit": 2})["changes"]] == [8, 9]
        assert service.ask({"since": 1002})["changes"] == []
        for wrong in (
            b"{",
            [],
            {"since": -1},
            {"since": "1"},
            {"limit": 0},
            {"stream": 5},
            {"since": 2**63},
        ):
            assert "error" in service.ask(wrong)
        assert service.ask({"since": 1003})["code"] == "other_store"
        assert service.ask({"since": 1, "store_id": "another"})["code"] == "other_store"


def test_a_late_subscriber_catches_up_and_goes_live():
    with closing(Publishing()) as service:
        service.add(1200)
        with service.subscribe(since=100) as changes:
            assert take(changes, 1100) == list(range(101, 1201))
            service.add(2)
            event = next(changes)
            assert replace(event, id=EVENT.id) == replace(
                EVENT, seq=1201, previous_seq=1200, store_id=service.store.id, v=1
            )
            assert (changes.seq, changes.store_id) == (1201, service.store.id)


def test_a_slow_subscriber_gets_what_the_socket_dropped():
    with closing(Publishing()) as service:
        service.add(3)
        with service.subscribe(timeout=0.05) as changes:
            wait_until(lambda: not list(changes) and changes.attached)
            # Far more than the queues and the network's buffers hold together.
            service.add(5000, summary="long " * 1000)
            got = []
            wait_until(lambda: got.extend(changes) or len(got) >= 5000)
    assert [event.seq for event in got] == list(range(4, 5004))


def test_a_subscriber_carries_on_across_a_restart(tmp_path):
    port = free_port()
    with streamcp.subscribe(f"127.0.0.1:{port}", since=0, timeout=PATIENCE) as changes:
        for first in (1, 4):
            with closing(Publishing(tmp_path, port)) as service:
                service.add(3)
                assert take(changes, 3) == [first, first + 1, first + 2]


def test_another_store_is_reported_and_never_passed_over():
    port, gaps = free_port(), []
    with closing(Publishing(port=port)) as service:
        service.add(2)
        strict, lenient = service.subscribe(0), service.subscribe(0, on_gap=gaps.append)
        assert take(strict, 2) == take(lenient, 2) == [1, 2]
    with closing(Publishing(port=port)) as service, strict, lenient:
        service.add(3)
        with pytest.raises(InputError, match="another store"):
            next(strict)
        assert (take(lenient, 3), len(gaps)) == ([1, 2, 3], 1)


def test_a_pruned_position_is_reported():
    with closing(Publishing(keep=5)) as service:
        service.add(8)
        assert "changes" not in service.ask({"since": 2})
        assert len(service.ask({"since": 3})["changes"]) == 5
        with service.subscribe(0) as changes, pytest.raises(InputError, match="1 to 3 were pruned"):
            next(changes)


@pytest.mark.parametrize("wrong", [{"since": -1}, {"since": "1"}, {"endpoint": "http://127.0.0.1"}])
def test_wrong_arguments(wrong):
    with pytest.raises(UsageError):
        streamcp.subscribe(**wrong)


def test_curve_admits_only_the_allowed_keys(tmp_path):
    server, server_secret = make_key(tmp_path / "service")
    _, friend = make_key(tmp_path / "allowed" / "friend")
    _, stranger = make_key(tmp_path / "stranger")
    assert friend.stat().st_mode & 0o077 == 0
    with running(curve_key=server_secret, curve_allow=tmp_path / "allowed") as service:

        def send(name, **keys):
            with (
                closing(Sockets(**keys)) as sockets,
                closing(make_sender(service.inputs[0], sockets)) as sender,
            ):
                sender.open()
                sender.send_frames(name, [b"<f8", stepped(1).tobytes()])
                sender.finish()

        for keys in ({}, {"key": stranger, "server": server}):
            with pytest.raises(ConnectionError, match="refused"):
                send("refused", **keys)
        send("a", key=friend, server=server)
        where = {"history": service.history, "curve_server": server}
        with streamcp.subscribe(
            service.publish, 0, curve_key=friend, timeout=PATIENCE, **where
        ) as changes:
            assert next(changes).id == EVENT.id
        with streamcp.subscribe(
            service.publish, 0, curve_key=stranger, timeout=1.2, **where
        ) as changes:
            assert (list(changes), changes.attached) == ([], False)
        assert list(samples(service)) == ["a"]
