"""Run simulated sensors through a service, with its dashboard."""

import argparse
import signal
from contextlib import closing, suppress

from streamcp.errors import UsageError
from streamcp.output.terminal import note
from streamcp.settings import seconds


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flag = parser.add_argument
    flag("--duration", metavar="TIME", help="stop after this long, such as 30s (default: Ctrl-C)")
    flag(
        "--http",
        metavar="HOST:PORT",
        help="where to serve the dashboard (default: 127.0.0.1:8750, or any port if that is busy)",
    )
    flag("--seed", type=int, default=0, metavar="N", help="another run of the noise (default: 0)")


def run(args: argparse.Namespace) -> None:
    duration = None if args.duration is None else seconds("--duration", args.duration)
    if args.seed < 0:
        raise UsageError(f"--seed must be 0 or more, not {args.seed}")

    from streamcp.demo.commentary import Commentary
    from streamcp.demo.rig import demo_service, play
    from streamcp.engine.compiling import ensure_compiled

    ensure_compiled(note)
    commentary = Commentary()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), demo_service(args.http) as service:
        print(f"Dashboard:  {service.url}/")
        print(f"Subscribe:  streamcp watch {service.publish}\n")
        print(commentary.opening(), flush=True)
        with closing(play(service, args.seed, duration)) as happenings:
            for happening in happenings:
                print(commentary.on(happening), flush=True)
    print(commentary.tally())
