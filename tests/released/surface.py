"""All that a program can rely on, as lists of facts in words. Later versions may add to them."""

import argparse
import inspect
import io
import json
import re
from contextlib import redirect_stdout
from pkgutil import resolve_name

import numpy as np
import zmq

import streamcp
from streamcp.cli.main import build_parser, main
from tests.released.cases import stepped
from tests.released.served import PATIENCE, serving, wait_until

ELSEWHERE = [
    "streamcp.drift:SpectralDrift",
    "streamcp.engine.compiling:ensure_compiled",
    "streamcp.offline.result:Candidate",
    "streamcp.offline.result:Segment",
    "streamcp.status:Candidate",
]
# Users get these from `read` and `segment`, and never call the classes.
MADE_FOR_USERS = ("streamcp:Recording", "streamcp:Segmentation")
NEEDS = "needs"  # The one kind of fact that may go, and to which a released name may not add.
ROUTES = [
    "/api/changes?since=0&stream=pump/flow&limit=5",
    "/api/changes?latest=1",
    "/api/streams?search=pump&sort=name&offset=0&limit=5",
    "/api/stream?name=pump/flow&samples=10",
    "/api/summary",
    "/api/rejects",
    "/healthz",
]


def python():
    for name in [f"streamcp:{name}" for name in streamcp.__all__] + ELSEWHERE:
        yield from _described(name, resolve_name(name))


def spark():
    from streamcp.spark import detect

    return _described("streamcp.spark:detect", detect)


def _described(name, found):
    yield name
    if inspect.isclass(found):
        if issubclass(found, Exception):
            yield f"{name} is a {found.__base__.__name__}"
            return
        ours = [cls for cls in found.__mro__ if cls.__module__.startswith("streamcp")]
        members = {member for cls in ours for member in (*vars(cls), *inspect.get_annotations(cls))}
        for member in sorted(members):
            if not member.startswith("_"):
                value = getattr(found, member, None)
                yield from _described(f"{name}.{member}", inspect.isroutine(value) and value)
    if callable(found) and name not in MADE_FOR_USERS:
        yield from _arguments(name, inspect.signature(found).parameters.values())


def _arguments(name, arguments):
    for place, argument in enumerate(arguments):
        if argument.kind is argument.VAR_KEYWORD:
            yield f"{name} takes any keyword"
            continue
        yield f"{name} takes {argument.name}"
        if argument.kind is argument.POSITIONAL_OR_KEYWORD:
            yield f"{name} takes {argument.name} in place {place}"
        if argument.default is not argument.empty:
            yield f"{name} can do without {argument.name}"
        elif argument.kind is not argument.VAR_POSITIONAL:
            yield f"{name} {NEEDS} {argument.name}"


def flags():
    [commands] = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    for command, parser in commands.choices.items():
        for action in parser._actions:
            for flag in action.option_strings or [action.metavar]:
                repeats = " repeats" * isinstance(action, argparse._AppendAction)
                yield f"{command} {flag} takes {action.nargs}{repeats}"
                yield from (f"{command} {flag} {choice}" for choice in action.choices or ())


def outputs(folder):
    values, path = stepped(np.arange(3000)), folder / "pump.csv"
    path.write_text("\n".join(["time,flow", *(f"{1.7e9 + n},{x}" for n, x in enumerate(values))]))

    def printed(*words):
        with redirect_stdout(io.TextIOWrapper(io.BytesIO(), write_through=True)) as out:
            assert main([*words, str(path)]) == 0
        return out.buffer.getvalue().decode()

    for command in ("detect", "segment"):
        header = printed(command, "--format=csv").splitlines()[0].split(",")
        yield from (f"{command} CSV column {n} is {name}" for n, name in enumerate(header))
        yield from _keys(command, json.loads(printed(command, "--format=jsonl").splitlines()[0]))
    yield from _keys("inspect", json.loads(printed("inspect", "--format=json")))
    result = streamcp.segment(values)
    for table in ("changes", "segments", "candidates"):
        yield from (f"to_polars({table}) has {name}" for name in result.to_polars(table).columns)
        yield from (f"to_pandas({table}) has {name}" for name in result.to_pandas(table).columns)


def service():
    with serving("--sink=-") as served, zmq.Context() as context:
        served.push({"stream": "pump/flow"})
        served.send("pump/flow", 0, 3000)
        wait_until(lambda: served.changes() and served.get("/api/rejects"))
        for route in ROUTES:
            yield from _keys(route, served.get(route))
        yield f"/ is HTML: {'<html' in served.text('/')}"
        metrics = served.text("/metrics")
        yield from re.findall(r"^# TYPE (streamcp_.*)", metrics, re.MULTILINE)
        yield from re.findall(r"^(streamcp_\w+\{\w+)=", metrics, re.MULTILINE)
        with context.socket(zmq.REQ) as asker, context.socket(zmq.SUB) as listener:
            asker.rcvtimeo = listener.rcvtimeo = PATIENCE * 1000
            asker.connect(served.history)
            asker.send_json({"since": 0, "limit": 1})
            yield from _keys("catch-up", asker.recv_json())
            listener.connect(served.publish)
            listener.subscribe("heartbeat")
            heartbeat = json.loads(listener.recv_multipart()[1])
            heartbeat.pop("history_port", None)  # only there when it isn't the next port
            yield from _keys("heartbeat", heartbeat)


def _keys(path, value):
    """Every path into a JSON value, except into lists that a moment may find empty."""
    if isinstance(value, dict):
        for key, inner in value.items():
            yield f"{path} > {key}"
            if key not in ("pending", "candidates", "layout"):
                yield from _keys(f"{path} > {key}", inner)
    elif isinstance(value, list) and value:
        yield from _keys(f"{path} > []", value[0])
