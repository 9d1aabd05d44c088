"""Hold back the notifications of some streams for a time, or list or end such mutes."""

import argparse
import json
import os
from contextlib import closing, suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any
from urllib.parse import quote

from streamcp.errors import InputError, UsageError
from streamcp.output.terminal import note, printable
from streamcp.service.config import DEFAULT_HTTP, Config, read_config

_LONGEST_ANSWER = 2**24


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flag = parser.add_argument
    flag("pattern", nargs="?", metavar="PATTERN", help="streams or a group; without it, list mutes")
    flag("--for", metavar="DURATION", help="how long, such as 2h")
    flag("--until", metavar="TIME", help="or its end, such as 06:00 or 2026-03-01T06:00")
    flag("--from", metavar="TIME", help="its start (default: now)")
    flag("--reason", metavar="TEXT", help="why, for whoever sees the mute")
    flag("--end", action="store_true", help="end the mutes that have this pattern, or this id")
    flag(
        "--config", type=Path, metavar="FILE", help="the service's file, for its address and token"
    )
    where = parser.add_mutually_exclusive_group().add_argument
    where("--http", "--url", metavar="ADDRESS", help=f"the service (default: {DEFAULT_HTTP})")
    where("--state", type=Path, metavar="DIR", help="or its folder, whether it runs or not")


def run(args: argparse.Namespace) -> None:
    keys = ("pattern", "for", "until", "from", "reason")
    asked = {key: getattr(args, key) for key in keys if getattr(args, key) is not None}
    if "pattern" not in asked and (asked or args.end):
        raise UsageError("give a pattern, as in: streamcp mute 'pump/*' --for 2h")
    if args.end and len(asked) > 1:
        raise UsageError("--end takes only a pattern or an id")
    if asked and not args.end and ("for" in asked) == ("until" in asked):
        raise UsageError("a mute needs one end: --for, such as 2h, or --until, such as 06:00")
    config = Config(**read_config(args.config)) if args.config else Config()
    by_folder = args.state or (not args.http and config.http == "off")
    with closing(_Folder(args.state, config) if by_folder else _Api(args.http, config)) as mutes:
        if args.end:
            found = [one for one in mutes.current() if args.pattern in (one["id"], one["pattern"])]
            if not found:
                raise InputError(f"no mute has the pattern or id {args.pattern!r}")
            for mute in [one for one in found if not one["scheduled"]] or found:
                mutes.end(mute["id"])
                print(printable(f"Ended the mute {mute['id']} of {mute['pattern']}."))
        elif shown := [mutes.add(asked)] if asked else mutes.current():
            print(*map(_line, shown), sep="\n")
        else:
            note("Nothing is muted.")


def _line(mute: dict[str, Any]) -> str:
    start, end = (
        f"{datetime.fromisoformat(mute[key]).astimezone():%Y-%m-%d %H:%M %Z}"
        for key in ("from", "until")
    )
    when = f"is muted until {end}" if mute["active"] else f"will be muted from {start} until {end}"
    reason = f": {mute['reason']}" if mute["reason"] else ""
    return printable(f"{mute['id']:8}  {mute['pattern']} {when}{reason}")


class _Api:
    def __init__(self, place: str | None, config: Config) -> None:
        from streamcp.service.address import Address, expand, host_and_port, split_host
        from streamcp.service.http_client import HttpClient

        if not place or "://" not in place:
            host, port = split_host(place or str(config.http), 8750)
            host = {"*": "127.0.0.1", "0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
            place = f"http://{host_and_port(host, port)}"
        self._address = address = Address.parse(place)
        if token := os.environ.get("STREAMCP_TOKEN") or (config.token and expand(config.token)):
            address = replace(address, options={"token": token, **address.options})
        self._client = HttpClient(address, secure=address.scheme == "https")

    def current(self) -> Any:
        return self._ask("GET")

    def add(self, asked: dict[str, Any]) -> Any:
        return self._ask("POST", body=json.dumps(asked).encode())

    def end(self, identifier: str) -> None:
        self._ask("DELETE", f"/{quote(identifier)}")

    def close(self) -> None:
        pass

    def _ask(self, method: str, more: str = "", body: bytes | None = None) -> Any:
        from http.client import HTTPException

        from streamcp.service.http_client import HttpError

        place = self._address
        target = f"{quote(place.topic and place.path.rstrip('/'))}/api/mutes{more}"
        try:
            return json.loads(self._client.ask(target, body, method=method, most=_LONGEST_ANSWER))
        except HttpError as error:
            reason = f"{place} answered {error.status}"
            with suppress(ValueError, LookupError, TypeError):
                reason = json.loads(error.body)["error"]
            if error.status == 401:
                reason = f"{place} wants the service's token; put it in STREAMCP_TOKEN"
            raise (UsageError if error.status == 400 else InputError)(reason) from None
        except (OSError, ValueError, HTTPException) as error:
            raise InputError(
                f"no service answers at {place} ({error}); give its --http, or its --state folder"
            ) from None


class _Folder:
    def __init__(self, folder: Path | None, config: Config) -> None:
        from streamcp.service.address import expand
        from streamcp.service.mutes import Mutes
        from streamcp.service.storage.schema import DATABASE

        if not (folder or config.state):
            raise UsageError("a service with neither HTTP nor a state folder can't be reached")
        folder = folder or Path(expand(str(config.state)))
        if not (folder / DATABASE).exists():
            raise InputError(f"{folder} is not a service's state folder")
        self._mutes = Mutes(folder, config.schedules(), config.zone())
        self.end, self.close = self._mutes.end, self._mutes.close

    def current(self) -> Any:
        return [mute.to_dict() for mute in self._mutes.current()]

    def add(self, asked: dict[str, Any]) -> Any:
        return self._mutes.add(asked).to_dict()
