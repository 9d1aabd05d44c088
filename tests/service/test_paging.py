"""From incidents in the store to the receivers that page."""

import json
import re
import socket
import threading
import time
from base64 import b64encode
from contextlib import closing, contextmanager
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from unittest.mock import Mock

import pytest

from streamcp.errors import UsageError
from streamcp.incident import Incident, IncidentEvent
from streamcp.service import link
from streamcp.service.address import Address
from streamcp.service.config import Config
from streamcp.service.mqtt_client import MqttClient
from streamcp.service.sinks import make_sink, pace
from streamcp.service.sinks.notifying import Notifying
from streamcp.service.sinks.record import Record
from streamcp.service.sinks.wording import Wording
from streamcp.service.storage.batch import Batch
from streamcp.service.storage.store import Store
from tests.service.brokers import LOGIN
from tests.service.harness import expected, is_healthy, running, samples, stepped, wait_until
from tests.service.monitoring import Alertmanager, mail, started, web

BEGAN = datetime(2024, 7, 1, 10, 0, tzinfo=UTC)
SITE = "https://plant.example/streamcp"


def record(state, group="pump", severity="warning", number=1, streams=None, **more):
    streams = tuple(streams or [f"{group}/flow"])
    summary = f"{streams[0]} fell from 32 to 0."
    row = time.monotonic_ns()
    incident = Incident(number, state, 0, BEGAN, row, BEGAN, streams, (), severity, -9.0, summary)
    return IncidentEvent.of(group, replace(incident, **more))


def spawn(work):
    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    return thread


@contextmanager
def notifying(*urls, state=None, **options):
    """The store and the sinks of a service, with `tell` in the place of its detectors."""
    config = Config(public_url=SITE, **options)
    with (
        closing(Store(state)) as store,
        closing(Notifying(config, [make_sink(url) for url in urls], store)) as part,
    ):

        def tell(*incidents, wait=True, **others):
            store.commit([Batch(incidents=list(incidents), **others)])
            part.wake()
            wait_until(lambda: not (wait and any(relay.behind for relay in part.relays)))

        part.tell = tell
        part.start(None, spawn)
        try:
            yield part
        finally:
            part.stop()


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(link, "_LONGEST_WAIT", 0.05)


@pytest.fixture
def hook():
    with web() as server:
        server.states = lambda: [(one["group"], one["state"]) for one in server.taken]
        yield server


def test_each_sink_gets_the_kinds_severities_and_streams_that_it_asks_for():
    events = expected("fan/speed", stepped(1))
    notice = {"stream": "fan/speed", "state": "silent", "time": None, "last_seen": None}
    options = ["", "send=incidents&min_severity=critical", "send=status,incidents&streams=x,fan/*"]
    with web() as old, web() as grave, web() as fans:
        hooks = zip((old, grave, fans), options, strict=True)
        with notifying(*(f"http://{one.place}#{asked}" for one, asked in hooks)) as part:
            part.tell(record("opened"), record("opened", "fan"), events=events, notices=[notice])
            assert not grave.taken
            part.tell(record("updated", severity="critical"), record("recovered", "fan"))
            part.tell(record("settled", severity="critical"))
    assert [one["id"] for one in old.taken] == [event.id for event in events]
    assert [one["state"] for one in grave.taken] == ["opened", "updated", "settled"]
    assert sorted(one["state"] for one in fans.taken) == ["opened", "recovered", "silent"]


def test_a_mute_holds_what_is_open_until_it_ends_and_never_holds_an_end(hook, tmp_path):
    sink = f"http://{hook.place}#send=incidents,changes"
    with notifying(sink, state=tmp_path) as part:
        part.tell(record("opened", "early"))
        mute = part.mutes.add({"pattern": "*/flow", "for": "1h"})
        part.tell(record("opened", "brief"), record("opened", "long"), record("recovered", "early"))
    with notifying(sink, state=tmp_path) as part:
        part.tell(record("recovered", "brief"), record("opened", "half", streams=["a/flow", "b"]))
        assert hook.states() == [("early", "opened"), ("early", "recovered"), ("half", "opened")]
        part.mutes.end(mute.id)
        wait_until(lambda: hook.states()[3:])
        part.tell(record("recovered", "long"))
    assert hook.states()[3:] == [("long", "opened"), ("long", "recovered")]


@pytest.mark.parametrize(("options", "sent"), [("", True), ("muted=hold", False)])
def test_a_program_gets_muted_changes_unless_it_says_otherwise(options, sent, hook):
    with notifying(f"http://{hook.place}#{options}") as part:
        part.mutes.add({"pattern": "*", "for": "1h"})
        part.tell(events=expected("a", stepped(1)))
    assert bool(hook.taken) == sent


def test_a_new_sink_is_told_of_what_is_open_and_of_nothing_that_is_over(hook, tmp_path):
    with notifying(state=tmp_path) as part:
        part.tell(record("opened", "over"), record("opened"), record("recovered", "over"))
    with notifying(f"http://{hook.place}#send=incidents", state=tmp_path):
        wait_until(hook.states)
    assert hook.states() == [("pump", "opened")]


def test_alertmanager_has_one_alert_while_an_incident_is_open(tmp_path):
    def severities():
        return [alert["labels"]["severity"] for alert in server.firing()]

    with started(Alertmanager(tmp_path / "server")) as server:
        sink = f"{server.sink}?resend=0.1s"
        with notifying(sink, state=tmp_path / "state") as part:
            part.tell(opened := record("opened"))
            [alert] = server.firing()
            assert alert["generatorURL"] == f"{SITE}/#/incident/{opened.id}"
            assert alert["annotations"]["summary"] == opened.summary
            assert datetime.fromisoformat(alert["startsAt"]) == BEGAN
            server.stop()
            part.tell(record("updated", severity="critical"), wait=False)
            wait_until(lambda: not part.relays[0].link.up)
            server.start()
            wait_until(lambda: severities() == ["critical"])
            server.stop()
            server.start()
            wait_until(lambda: severities() == ["critical"])
        with notifying(sink, state=tmp_path / "state") as part:
            part.tell(record("opened", number=2), record("updated", severity="critical", number=2))
            assert severities() == ["critical", "critical"]
            part.tell(*(record("recovered", severity="critical", number=n) for n in (1, 2)))
            assert severities() == []


def test_a_label_is_the_name_as_it_is_typed(hook):
    name = "source prometheus://me@plant <a> `b`"
    with notifying(f"alertmanager://{hook.place}") as part:
        part.tell(record("opened", name), record("opened", "a\nb"))
    assert {alert["labels"]["group"] for sent in hook.taken for alert in sent} == {name, "a\\nb"}


@pytest.mark.parametrize(
    ("summary", "start"), [("the rate of t fell.", "The rate"), ("t fell.", "t "), ("t: up.", "t:")]
)
def test_a_sentence_begins_with_a_capital_or_a_name(summary, start):
    stored = json.dumps({"group": "g", "streams": ["t"], "summary": summary})
    assert Wording().sentence(Record.read("incidents", 1, stored)).startswith(start)


def test_a_message_has_the_sentence_severity_local_time_and_link(hook, monkeypatch):
    monkeypatch.setenv("TZ", "Asia/Tokyo")
    time.tzset()
    try:
        with notifying(f"notify+json://{hook.place}/") as part:
            part.tell(opened := record("opened", severity="critical"))
            back = BEGAN + timedelta(minutes=11)
            part.tell(record("recovered", severity="critical", end_time=back))
    finally:
        monkeypatch.undo()
        time.tzset()
    page, end = hook.taken
    assert (page["title"], page["type"]) == ("Critical: pump", "failure")
    assert page["message"].splitlines() == [
        "pump/flow fell from 32 to 0.",
        "Severity: critical",
        "Began: 2024-07-01 19:00:00 JST",
        f"{SITE}/#/incident/{opened.id}",
    ]
    assert (end["title"], end["type"]) == ("Recovered: pump", "success")
    assert "Ended: 2024-07-01 19:11:00 JST" in end["message"].splitlines()


def test_a_name_stays_text_in_mail_and_chat(hook):
    name = "<b>x</b> <!channel> @everyone [a](http://b.example) `c`\r\nBcc: d"
    with mail() as smtp:
        letter = f"notify+mailto://{smtp.place}?from=a@plant.example&to=b@plant.example"
        with notifying(letter, f"notify+json://{hook.place}") as part:
            part.tell(record("opened", name))
    [letter], [chat] = smtp.taken, hook.taken
    assert letter["Bcc"] is None
    page = letter.get_body().get_content()
    assert "everyone" in page
    for text in (letter["Subject"], page, chat["title"], chat["message"]):
        assert not re.search(r"<b>|<!channel|@everyone|\]\(|http://b|`|\nBcc", text)


def test_a_storm_becomes_digests_that_count_every_incident(hook, tmp_path, monkeypatch):
    monkeypatch.setattr(pace, "_FIRST_PAUSE", 3600)
    monkeypatch.setattr(pace, "_LONGEST_PAUSE", 3600)
    with notifying(f"notify+json://{hook.place}", state=tmp_path) as part:
        storm = [
            record("opened", f"g{n}", "critical" if n == 700 else "warning") for n in range(1000)
        ]
        for first in storm[:5]:
            part.tell(first)
        for at in range(5, 1000, 100):
            part.tell(*storm[at : at + 100], wait=False)
        assert len(hook.taken) == 5
    [digest] = hook.taken[5:]
    assert digest["title"] == "Digest: 1 critical, 994 warning"
    assert digest["message"].startswith("Critical: g700/flow fell")
    assert "And 985 more." in digest["message"]


def test_the_pause_between_messages_grows_and_is_forgotten(monkeypatch):
    clock, sent, limit = [0.0], [], pace.Pace()
    monkeypatch.setattr(pace, "time", type("Clock", (), {"monotonic": lambda: clock[0]}))
    for clock[0] in range(3600):
        if limit.allowance():
            limit.spend()
            sent.append(clock[0])
    assert sent[:8] == [0, 1, 2, 3, 4, 9, 19, 39]
    assert len(sent) < 50
    assert max(b - a for a, b in pairwise(sent)) <= 120
    clock[0] += 901
    assert limit.allowance() == 5


def test_pagerduty_resolves_each_alert_and_a_digest_with_its_last(hook, tmp_path, monkeypatch):
    from apprise.plugins import pagerduty

    monkeypatch.setattr(pagerduty, "PAGERDUTY_API_LOOKUP", {"us": f"http://{hook.place}/"})
    monkeypatch.setattr(pagerduty.NotifyPagerDuty, "request_rate_per_sec", 0)
    sink, storm = "notify+pagerduty://routing@key", [f"g{n}" for n in range(20)]
    with notifying(sink, state=tmp_path) as part:
        part.tell(record("opened"))
        part.tell(*(record("opened", group) for group in storm))
    with notifying(sink, state=tmp_path) as part:
        part.tell(record("recovered"), *(record("recovered", group) for group in storm[1:]))
        assert len(hook.taken) == 3
        part.tell(record("settled", storm[0]))
    keys = [one["dedup_key"] for one in hook.taken]
    assert [one["event_action"] for one in hook.taken] == ["trigger"] * 2 + ["resolve"] * 2
    assert keys[:2] == keys[2:]
    assert keys[0] != keys[1]


@pytest.mark.parametrize("form", ["http://{}/hooks/{}#send=incidents", "notify+json://{}/hooks/{}"])
def test_a_refusal_is_shown_without_secrets_and_loses_nothing(form, hook, log):
    secret = "T0P5ECRET" + form[:4]
    hook.answer = 403, f"channel_is_archived for {secret}"
    with notifying(form.format(hook.place, secret)) as part:
        part.tell(record("opened"), wait=False)
        error = wait_until(lambda: part.relays[0].link.error)
        hook.answer = 200, ""
        part.tell()
    assert "channel_is_archived" in error
    assert secret not in error + log.text + part.relays[0].link.name
    assert len(hook.taken) == 1


def test_an_alertmanager_that_refuses_everything_loses_no_alert(hook):
    hook.answer = 400, "Client sent an HTTP request to an HTTPS server."
    with notifying(f"alertmanager://{hook.place}") as part:
        [relay] = part.relays
        relay.link.failed = failed = Mock(wraps=relay.link.failed)
        part.tell(record("opened"), record("opened", "fan"), wait=False)
        wait_until(lambda: failed.call_count > 7)
        assert relay.skipped == 0
        hook.answer = 200, ""
        part.tell()
    fired = {alert["labels"]["group"] for alerts in hook.taken for alert in alerts}
    assert fired == {"pump", "fan"}


def test_home_assistant_discovers_a_problem_sensor_that_follows_its_group(brokers, topic, tmp_path):
    broker = brokers("mqtt")
    sink = f"homeassistant://{LOGIN}@127.0.0.1:{broker.port}?prefix={topic}&id={topic}"

    def retained():
        """What Home Assistant finds when it starts: each sensor's state and availability."""
        with closing(MqttClient(Address.parse(broker.url("")))) as client:
            client.connect()
            for pattern in (f"{topic}/#", f"streamcp_{topic}/#"):
                client.subscribe(pattern)
            client.publish(f"{topic}/end", b"")
            while not any(one.topic == f"{topic}/end" for one in client.received):
                client.pump(0.1)
            kept = {one.topic: one.payload for one in client.received}
        found = {}
        for name in filter(re.compile(f"{topic}/binary_sensor/").match, kept):
            assert re.fullmatch(r"\w+/binary_sensor/[\w-]+/[\w-]+/config", name, re.ASCII)
            config = json.loads(kept[name])
            assert config["device_class"] == "problem"
            state = json.loads(kept[config["state_topic"]])["state"]
            found[config["name"]] = state, kept[config["availability_topic"]].decode()
        return found

    on, off = ("ON", "online"), ("OFF", "online")
    with notifying(sink, state=tmp_path) as part:
        part.tell(*(record("opened", "küche/+", number=n) for n in (1, 2)))
        part.tell(record("opened", "küche/#"), record("recovered", "küche/#"))
        assert retained() == {"Any incident": on, "küche/+": on, "küche/#": off}
    assert retained()["Any incident"] == ("ON", "offline")
    with notifying(sink, state=tmp_path) as part:
        part.tell(record("recovered", "küche/+"))
        assert retained()["küche/+"] == on
        part.tell(record("settled", "küche/+", number=2))
        assert set(retained().values()) == {off}
        # A crash: the broker tells of it, and the sink comes back by itself.
        with closing(MqttClient(Address.parse(broker.url("")))) as client:
            client.connect()
            client.subscribe(f"streamcp_{topic}/availability")
            part._sinks[0]._client._socket().shutdown(socket.SHUT_RDWR)
            wait_until(lambda: client.pump(0.05) is None or len(client.received) >= 3)
            assert [one.payload for one in client.received[:3]] == [
                b"online",
                b"offline",
                b"online",
            ]


@pytest.mark.parametrize(
    ("url", "message"),
    [
        ("alertmanager://127.0.0.1?send=pages", "send takes changes, incidents, status"),
        ("notify+json://127.0.0.1?min_severity=high", "min_severity takes"),
        ("notify+json://127.0.0.1#min_sevrity=info", "no option 'min_sevrity'"),
        ("notify+slak://T0KEN/S3CRET", r"can't read the sink notify\+slak://…"),
        ("alertmanager://127.0.0.1#resend=1h&expire=1h", "twice resend"),
        ("homeassistant://127.0.0.1?prefix=a/+", "prefix"),
        ("slack://T0KEN/S3CRET", r"notify\+"),
    ],
)
def test_a_wrong_sink_is_refused(url, message):
    with pytest.raises(UsageError, match=message) as refusal:
        make_sink(url)
    assert "S3CRET" not in str(refusal.value)


def test_opsgenie_closes_its_alert_after_a_restart(hook, tmp_path, monkeypatch):
    from apprise.plugins import opsgenie

    monkeypatch.setattr(opsgenie, "OPSGENIE_API_LOOKUP", {"us": f"http://{hook.place}/alerts"})
    hook.answer = 202, '{"requestId": "r1"}'
    for state in ("opened", "recovered"):
        with notifying("notify+opsgenie://key", state=tmp_path) as part:
            part.tell(record(state))
    assert hook.paths == ["/alerts", "/alerts/r1/close?identifierType=id"]


def test_a_variable_in_an_apprise_url_may_hold_any_character(hook, monkeypatch):
    monkeypatch.setenv("PASSWORD", "a/b@c#d?e")
    monkeypatch.setenv("HOOK", "T1/B2")
    with notifying(f"notify+json://me:${{PASSWORD}}@{hook.place}/${{HOOK}}#id=ops") as part:
        part.tell(record("opened"))
    assert hook.paths == ["/T1/B2"]
    assert hook.logins == [f"Basic {b64encode(b'me:a/b@c#d?e').decode()}"]


def test_a_service_that_reads_the_whole_broker_takes_no_sample_from_home_assistants_topics(
    brokers, topic
):
    broker = brokers("mqtt")
    sources = [broker.url(f"{prefix}/#") for prefix in (topic, f"streamcp_{topic}")]
    sink = f"homeassistant://{LOGIN}@127.0.0.1:{broker.port}?prefix={topic}&id={topic}"
    with running(sources=sources) as service:
        wait_until(lambda: is_healthy(service))
        with notifying(f"{sink}&send=incidents,changes") as part:
            part.tell(record("opened"), events=expected("a", stepped(1))[:1])
        wait_until(lambda: service.origins[0].messages >= 4 and service.origins[1].messages >= 6)
        assert samples(service) == {}
