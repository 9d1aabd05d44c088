"""What the HTTP side may see of the service."""

from dataclasses import dataclass

from streamcp.service.link import Link
from streamcp.service.pipeline.intake import Intake, Origin
from streamcp.service.pipeline.runner import Runner
from streamcp.service.pipeline.writer import Writer
from streamcp.service.sinks.notifying import Notifying
from streamcp.service.storage.store import Store


@dataclass(frozen=True)
class ServiceView:
    """The running parts, in the order in which a sample passes them.

    Attributes:
        links: What has to be up for samples to be taken in.
        started: In seconds since 1970.
    """

    origins: list[Origin]
    intake: Intake
    runner: Runner
    writer: Writer
    store: Store
    notifying: Notifying
    links: list[Link]
    started: float
