"""A config made into the service's parts, with every check that needs no connection."""

from pathlib import Path

from streamcp.errors import UsageError
from streamcp.formats.payloads.naming import Template
from streamcp.service.address import expand, host_and_port, split_host
from streamcp.service.config import Config
from streamcp.service.link import Link
from streamcp.service.log import keep_secret
from streamcp.service.pipeline.intake import Origin
from streamcp.service.sinks import make_sink
from streamcp.service.sources import make_source
from streamcp.service.zeromq.sockets import Sockets, history_beside, is_loopback, normalised


class Plan:
    """Making one is all that `serve --check` does."""

    def __init__(self, config: Config) -> None:
        self.sockets = Sockets(config.curve_key, config.curve_allow, config.insecure)
        outputs = [config.publish, config.history or history_beside(config.publish)]
        for endpoint in outputs:
            self.sockets.check_listening(endpoint)
        self.sources = [make_source(url, self.sockets) for url in config.sources]
        self.origins = []
        for source in self.sources:
            name = source.address.options.get("name", config.name)
            link = Link(source.name, up=False)
            self.origins.append(Origin(link, source.owner, Template(name) if name else None))
        self.sinks = [make_sink(url) for url in config.sinks]
        _refuse_twins([source.name for source in self.sources], "source")
        _refuse_twins([source.owner for source in self.sources], "source")
        _refuse_twins([sink.name for sink in self.sinks], "sink")
        self.folder = Path(expand(str(config.state))) if config.state else None
        if self.folder and self.folder.exists() and not self.folder.is_dir():
            raise UsageError(f"state must be a folder, and {self.folder} is a file")
        self.token = None if config.token is None else expand(config.token)
        if self.token is not None and not self.token.strip():
            raise UsageError("the token is empty")
        keep_secret(self.token)
        self.http = None if config.http in (None, "off") else split_host(str(config.http), 8750)
        if self.http and not (is_loopback(self.http[0]) or self.token or config.insecure):
            raise UsageError(
                f"HTTP on {config.http} would be open to the network: set STREAMCP_TOKEN, "
                "or give --insecure"
            )
        inputs = [source.endpoint for source in self.sources if source.endpoint]
        web = [host_and_port(*self.http)] if self.http else []
        _refuse_shared([normalised(endpoint) for endpoint in (*outputs, *inputs, *web)])


def _refuse_twins(names: list[str], kind: str) -> None:
    for at, name in enumerate(names):
        if name in names[:at]:
            raise UsageError(
                f"the {kind} {name} is given twice; if two are meant, give each an id="
            )


def _refuse_shared(endpoints: list[str]) -> None:
    for endpoint in endpoints:
        if endpoints.count(endpoint) > 1 and not endpoint.endswith(":0"):
            raise UsageError(
                f"{endpoint} can serve only one of a source, --publish, --http and --history, "
                "which by default is the port after --publish"
            )
