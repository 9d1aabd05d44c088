"""Prometheus metrics. None is labelled by stream, since there may be tens of thousands."""

from collections.abc import Iterator, Mapping

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.exposition import choose_encoder
from prometheus_client.registry import Collector
from starlette.requests import Request
from starlette.responses import Response

from streamcp.service.losses import KINDS
from streamcp.service.web.api import count_states
from streamcp.service.web.view import ServiceView


class Metrics(Collector):
    def __init__(self, service: ServiceView) -> None:
        self._service = service
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    def respond(self, request: Request) -> Response:
        encode, kind = choose_encoder(request.headers.get("accept", ""))
        return Response(encode(self._registry), headers={"Content-Type": kind})

    def collect(self) -> Iterator[Metric]:
        service, runner = self._service, self._service.runner
        yield _metric("samples_total", "Samples taken in.", runner.samples)
        yield _metric("backlog_samples", "Samples that wait their turn.", runner.backlog.samples)
        losses = service.store.losses
        for name, text, tally in (
            ("lost_total", "Samples lost, or messages for the kind unread.", losses.counts),
            ("losses_total", "Occasions of loss, of known size or not.", losses.occasions),
        ):
            yield _metric(name, text, {kind: tally[kind] for kind in KINDS}, "kind")
        yield _metric(
            "changes_total", "Changes stored, which is the latest seq.", service.store.seq
        )
        store = service.store
        yield _metric("incident_records_total", "Their latest seq.", store.incident_seq)
        yield _metric("open_incidents", "Incidents open now.", sum(store.count_open().values()))
        yield _metric("groups", "Groups of streams.", len(runner.groups.by_name))
        yield _metric("streams", "Streams in each state.", count_states(service), "state")
        yield _metric("store_up", "Whether the store takes writes.", service.writer.link.up)
        yield _metric("journal_bytes", "What a restart would process again.", runner.schedule.size)
        yield _metric("intake_bytes", "Messages waiting for the detectors.", service.intake.size)
        yield _metric("longest_batch_seconds", "The longest pause in intake.", runner.longest_batch)
        sources = {origin.link.name: origin for origin in service.origins}
        for name, text, values in (
            ("source_up", "Whether it is connected.", [o.link.up for o in sources.values()]),
            ("messages_total", "Messages received.", [o.messages for o in sources.values()]),
            ("rejected_total", "Messages rejected.", [o.rejected for o in sources.values()]),
        ):
            yield _metric(name, text, dict(zip(sources, values, strict=True)), "source")
        sinks = {relay.link.name: relay for relay in service.notifying.relays}
        for name, text, values in (
            ("sink_up", "Whether its last send worked.", [r.link.up for r in sinks.values()]),
            ("sink_behind", "Records that it is yet to get.", [r.behind for r in sinks.values()]),
            ("sink_skipped_total", "Records it never got.", [r.skipped for r in sinks.values()]),
        ):
            yield _metric(name, text, dict(zip(sinks, values, strict=True)), "sink")


def _metric(name: str, text: str, values: float | Mapping[str, float], label: str = "") -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    if not isinstance(values, Mapping):
        return kind(f"streamcp_{name}", text, values)
    family = kind(f"streamcp_{name}", text, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family
