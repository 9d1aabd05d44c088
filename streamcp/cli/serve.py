"""Watch live feeds and publish their changes."""

import argparse
import gc
import logging
import os
import signal
import sys
import time
from contextlib import suppress
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any

from streamcp.cli.flags import add_flags, given_flags
from streamcp.cli.setting_flags import add_setting_flags, given_settings
from streamcp.output.terminal import note, printable
from streamcp.service.config import DEFAULT_SOURCE, Config, read_config
from streamcp.settings import DEFAULT_BUDGET, Settings

if TYPE_CHECKING:
    from streamcp.service.service import Service


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flag = parser.add_argument
    flag(
        "sources",
        nargs="*",
        metavar="SOURCE",
        help="a zmq+pull, zmq+sub, mqtt, kafka, nats, redis, amqp, prometheus, serial or file "
        f"URL, or - for standard input (default: {DEFAULT_SOURCE})",
    )
    flag("--config", type=Path, metavar="FILE", help="a TOML file of options; flags override it")
    flag("--check", action="store_true", help="check the options and the file, and exit")
    flag("--alert-rules", action="store_true", help="print Prometheus rules for it, and exit")
    flag("--make-key", type=Path, metavar="NAME", help="write NAME.key and .key_secret, and exit")
    add_flags(parser, Config)
    add_setting_flags(parser)


def run(args: argparse.Namespace) -> None:
    from streamcp.service.plan import Plan
    from streamcp.service.zeromq.sockets import make_key

    if args.make_key:
        public, secret = make_key(args.make_key)
        note(f"Wrote {public}, to share, and {secret}, to keep.")
        return
    if args.alert_rules:
        print((files("streamcp.service") / "alert_rules.yml").read_text("utf-8"), end="")
        return
    config = _config(args)
    plan = Plan(config)
    if args.check:
        print("The configuration is valid.")
        for kind, parts in (("source", plan.sources), ("sink", plan.sinks)):
            for part in parts:
                print(f"{kind}: {printable(part.name)}")
        return
    _serve(config)


def _config(args: argparse.Namespace) -> Config:
    options: dict[str, Any] = read_config(args.config) if args.config else {"settings": {}}
    options |= given_flags(args, Config) | ({"sources": args.sources} if args.sources else {})
    options["settings"] |= given_settings(args)
    options["token"] = os.environ.get("STREAMCP_TOKEN") or options.get("token")
    return Config(**options)


def _serve(config: Config) -> None:
    signals: list[int] = []

    def on_signal(number: int, _: object) -> None:
        signals.append(number)
        if signals.count(signal.SIGINT) > 1:
            os._exit(130)  # As safe as any other crash.

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, on_signal)

    from streamcp.engine.compiling import ensure_compiled
    from streamcp.service.service import Service

    show_log()
    ensure_compiled(note)
    # Threads that wait on sockets and the disk get their turn sooner.
    sys.setswitchinterval(0.0002)
    with Service(config) as service:
        # A full collection of what the libraries loaded would stop every thread for 0.1 s or more,
        # and a batch's messages outlive the default threshold only to be freed without its help.
        gc.freeze()
        gc.set_threshold(50_000)
        _introduce(service)
        while not signals and service.running:
            time.sleep(0.05)
    note(
        "Stopped." if config.state is None else f"Stopped, with everything saved in {config.state}."
    )


def _introduce(service: "Service") -> None:
    config, store = service.config, service.store
    budget = Settings.of(config.settings).false_alarm_every
    if budget is None:
        budget = f"{DEFAULT_BUDGET:,} samples, or a day if that is longer"
    elif isinstance(budget, int):
        budget = f"{budget:,} samples"
    lines = [f"Reading    {origin.link.name}" for origin in service.origins]
    lines += [f"Publishing {service.publish} (catch-up on {service.history})"]
    lines += [f"Sending to {relay.link.name}" for relay in service.relays]
    lines += [f"Dashboard  {service.url}/"] if service.url else []
    lines += [f"Budget     one false alarm a stream in {budget}"]
    if store.folder:
        held = f"{len(service.runner.streams):,} streams, seq {store.seq:,}"
        lines.append(f"State      {store.folder} ({held})")
    else:
        lines.append("Warning: without --state DIR nothing is kept when the service stops.")
    note("\n".join(lines))


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):  # A log on a full disk must not stop the service.
            note(printable(self.format(record)))


def show_log(layout: str = "%(asctime)s %(levelname)s %(message)s") -> None:
    """Send the service's log to standard error."""
    log, handler = logging.getLogger("streamcp"), _Notes()
    handler.setFormatter(logging.Formatter(layout, "%Y-%m-%d %H:%M:%S"))
    log.handlers = [handler]
    log.setLevel(logging.INFO)
