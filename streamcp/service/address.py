"""The URL of a source or a sink. Unlike a web URL's, its `#` and `+` are ordinary characters."""

import os
import re
import ssl
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Self
from urllib.parse import unquote

from streamcp.errors import UsageError
from streamcp.service.log import keep_secret

TLS_OPTIONS = ("ca", "cert", "cert_key")
_VARIABLE = re.compile(r"\$\{(\w+)\}")
_URL = re.compile(r"([a-zA-Z][a-zA-Z0-9+]+):(?://([^/?]*))?([^?]*)(?:\?(.*))?", re.DOTALL)
_STRAY_LOGIN = re.compile(r":[^\\]*@")
_HOST = re.compile(r"(?:\[([0-9a-fA-F:.]+)\]|([\w.*-]*))(?::([0-9]{1,5}|\*))?")


@dataclass(frozen=True)
class Address:
    """`scheme://user:password@host:port/path?option=value`, which prints without its secrets."""

    scheme: str
    servers: tuple[tuple[str, int | None], ...] = ()
    path: str = ""
    user: str | None = field(default=None, repr=False)
    password: str | None = field(default=None, repr=False)
    options: dict[str, str] = field(default_factory=dict, repr=False)

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read a URL, putting the environment's value for each `${NAME}`.

        >>> address = Address.parse("mqtt://meter:s3cret@broker/plant/+/flow/#?name={topic[1]}")
        >>> str(address), address.topic
        ('mqtt://broker/plant/+/flow/#', 'plant/+/flow/#')
        """
        text = whole_url(text)
        if text in ("-", "stdin"):
            return cls("stdin")
        parts = _URL.fullmatch(text)
        if not parts:
            if _STRAY_LOGIN.search(text):
                raise UsageError("a URL with a login must start with its scheme, such as mqtt://")
            return cls("file", path=text)
        scheme, authority, path, query = (part or "" for part in parts.groups())
        scheme = scheme.lower()
        if scheme in ("file", "serial", "zmq+pull+ipc", "zmq+sub+ipc"):
            return cls(scheme, path=_decode(authority + path), options=parse_options(query))
        login, _, hosts = authority.rpartition("@")
        servers = [_HOST.fullmatch(host) for host in expand(hosts).split(",")]
        # Nothing of the URL is quoted here, because it is likely a password that has gone astray.
        if "@" in path + query or not all(servers):
            raise UsageError(
                f"the {scheme} URL can't be read as {scheme}://user:password@host:port/path; "
                "in a password or a path, write @ as %40, / as %2F and ? as %3F"
            )
        user, colon, password = login.partition(":")
        address = cls(
            scheme,
            tuple((found[1] or found[2], _port(found[3])) for found in servers if found),
            _decode(path),
            _decode(user) or None,
            _decode(password) if colon else None,
            parse_options(query),
        )
        keep_secret(address.password if colon else address.user)
        return address

    def __str__(self) -> str:
        if self.scheme == "stdin":
            return "standard input"
        hosts = ",".join(host_and_port(*server) for server in self.servers)
        return f"{self.scheme}://{hosts}{self.path}"

    @property
    def topic(self) -> str:
        return self.path.removeprefix("/")

    def server(self, default_port: int) -> tuple[str, int]:
        if len(self.servers) != 1 or not self.servers[0][0]:
            raise UsageError(f"{self} must name one host, as in {self.scheme}://HOST:PORT/")
        host, port = self.servers[0]
        return host, default_port if port is None else port

    def allow(self, options: Collection[str]) -> None:
        for name in self.options:
            if name not in options:
                known = ", ".join(sorted(options)) or "none"
                raise UsageError(f"{self} has no option {name!r}; it takes {known}")

    def choice(self, option: str, allowed: Collection[str]) -> str | None:
        value = self.options.get(option)
        if value is not None and value not in allowed:
            raise UsageError(f"{self}: {option} must be one of {', '.join(allowed)}, not {value!r}")
        return value

    def tls(self, wanted: bool) -> ssl.SSLContext | None:
        """A context that checks the server against `ca`, or else the system's authorities."""
        ca, cert, key = map(self.options.get, TLS_OPTIONS)
        if not wanted:
            if ca or cert or key:
                raise UsageError(f"{self} is given certificates, but its scheme is without TLS")
            return None
        try:
            context = ssl.create_default_context(cafile=ca)
            if cert:
                context.load_cert_chain(cert, key, password=b"")
        except OSError as error:
            files = ", ".join(filter(None, (ca, cert, key)))
            raise UsageError(f"{self}: can't load {files}: {error.strerror}") from None
        return context


def expand(text: str) -> str:
    def value(found: re.Match[str]) -> str:
        if found[1] not in os.environ:
            raise UsageError(f"the environment variable {found[1]} is not set")
        return os.environ[found[1]]

    return _VARIABLE.sub(value, text)


def whole_url(text: str) -> str:
    """Expand a variable that starts a URL. Later ones wait, so they may hold any character."""
    found = _VARIABLE.match(text)
    return expand(found[0]) + text[found.end() :] if found else text


def parse_options(query: str) -> dict[str, str]:
    pairs = (pair.partition("=") for pair in query.split("&") if pair)
    options = {name: _decode(value) for name, _, value in pairs}
    for name, value in options.items():
        if re.search("password|secret|token", name):
            keep_secret(value)
    return options


def host_and_port(host: str, port: int | None) -> str:
    return (f"[{host}]" if ":" in host else host) + ("" if port is None else f":{port}")


def split_host(text: str, default_port: int) -> tuple[str, int]:
    """Read `HOST:PORT`, `HOST`, `:PORT` or `PORT`. Without a host it is loopback."""
    found = _HOST.fullmatch(f":{text}" if text.isdigit() else text)
    if not found:
        raise UsageError(f"{text!r} is not an address of the form HOST:PORT")
    port = _port(found[3])
    return found[1] or found[2] or "127.0.0.1", default_port if port is None else port


def _decode(part: str) -> str:
    return expand(unquote(part))


def _port(text: str | None) -> int | None:
    if text is None:
        return None
    port = 0 if text == "*" else int(text)
    if port > 65535:
        raise UsageError("a port must be a number up to 65535")
    return port
