"""Where requests go. Whatever a label holds, it becomes a path below the target's address.

Every sender joins `Target.url` and the result of `as_request_path`, and changes neither.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Self
from urllib.parse import quote, urlsplit

from vcapp import _checks
from vcapp.errors import InputError

_HOST = re.compile(r"(?:[A-Za-z0-9_.-]+|\[[0-9A-Fa-f:.]+\])(?::[0-9]+)?")
#: What may stand in a path or a query, and what no client spells in another way.
_KEPT = "/?:@!$&()*+,;=%"
#: A percent sign that begins no escape.
_BARE_PERCENT = re.compile(r"%(?![0-9A-Fa-f]{2})")
_SLASH = "/|%2f|%5c"
_PARENT = re.compile(rf"({_SLASH})(?:\.|%2e){{2}}(?={_SLASH}|;|%3b|$)", re.IGNORECASE)
_METHOD = re.compile(r"[A-Z]{3,16}")
#: These ask for a tunnel or another protocol, or are a log's word for a damaged line.
_NO_METHODS = frozenset(["CONNECT", "PRI", "OTHER"])
_HEADER_NAME = re.compile(r"[A-Za-z0-9_-]+")
_HEADER_VALUE = re.compile(r"[ -~]*")


@dataclass(frozen=True)
class Target:
    """The server under test, and how to talk to it."""

    #: With no slash at its end.
    url: str
    headers: dict[str, str]
    #: The seconds after which a request fails.
    timeout: float

    @classmethod
    def checked(cls, url: str, headers: Mapping[str, str] | None, timeout: float) -> Self:
        """From a user's arguments."""
        for name, value in (headers or {}).items():
            if not (_HEADER_NAME.fullmatch(name) and _HEADER_VALUE.fullmatch(str(value))):
                raise InputError(
                    f"the header {name!r} cannot be sent: give a name of letters, digits and "
                    "dashes, and a value of printable ASCII"
                )
            if name.lower() in ("content-length", "transfer-encoding"):
                raise InputError(
                    f"the header {name!r} is set automatically for each request: leave it out"
                )
        given = {name.title(): str(value) for name, value in (headers or {}).items()}
        return cls(_base(url), given, _checks.positive(timeout, "timeout"))


def _base(url: str) -> str:
    example = "give one such as http://localhost:8080 or https://staging.example.com/api"
    if not isinstance(url, str):
        raise InputError(f"the target's address is required, but is {url!r}: {example}")
    try:
        parts = urlsplit(url)
        valid = parts.port != 0 and parts.scheme in ("http", "https") and url.isprintable()
    except ValueError:
        valid = False
    if valid and "@" in parts.netloc:
        raise InputError(
            "the target's address has a user or a password: send them in a header, with "
            "headers= (--header 'Authorization: ...')"
        )
    if not valid or not _HOST.fullmatch(parts.netloc):
        raise InputError(f"{url!r} is not the address of an HTTP server: {example}")
    if "?" in url or "#" in url:
        raise InputError(f"paths are added to {url!r}, so it can have no ? or #: {example}")
    return f"{parts.scheme}://{parts.netloc}{as_request_path(parts.path).rstrip('/')}"


@lru_cache(maxsize=1 << 14)
def as_request_path(label: str) -> str:
    """Any text as a path that begins with a slash, in printable ASCII with no space or quote.

    Escapes that the label has already are kept, and so is a query. A segment ``..`` is escaped
    twice, so that a server which decodes it does not climb out of the target's own path.

    Examples
    --------
    >>> from vcapp.loadtests.target import as_request_path
    >>> as_request_path("/search?q=a b"), as_request_path("http://example.com/`x`")
    ('/search?q=a%20b', '/http://example.com/%60x%60')
    """
    text = quote("/" + label.removeprefix("/"), _KEPT, errors="surrogatepass")
    path, _, query = _BARE_PERCENT.sub("%25", text).partition("?")
    path = re.sub("^//", "/%2F", path)  # or it could be taken for a host
    path = re.sub(";$", "%3B", path)  # some clients would drop it, as they drop an empty query
    return _PARENT.sub(r"\1%252E%252E", path) + (query and f"?{query}")


def as_method(label: str) -> str | None:
    """The HTTP method that a label names, if it names one."""
    method = label.upper()
    return method if _METHOD.fullmatch(method) and method not in _NO_METHODS else None
