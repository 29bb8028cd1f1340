"""From an event to a request: which variables give its method, path, size and session."""

import random
import re
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from numbers import Real
from typing import Any, NamedTuple, TypeAlias
from urllib.parse import quote

from vcapp import _checks
from vcapp._typing import Seed
from vcapp._warnings import warn
from vcapp.errors import InputError, TraceWarning
from vcapp.io.formats.fixed_fields import Choices
from vcapp.io.formats.lines import bare
from vcapp.loadtests.target import as_method, as_request_path
from vcapp.models import Model

#: The ids from 1 to a number, or a list of them.
Ids: TypeAlias = int | Sequence[str | int]

#: The names that a variable for each field usually has, by preference.
_USUAL = {
    "method": "method httpmethod requestmethod verb",
    "path": "path route uri url requesturi requestpath endpoint",
    "size": "requestsize requestbytes requestlength sentbytes bodysize size length bytes",
    "session": "session",
}
_DEFAULTS = {"method": "GET", "path": "/", "size": 0, "session": None}
_WITH_BODY = frozenset(["POST", "PUT", "PATCH"])
_LARGEST_BODY = 64 << 20
_ID = "{id}"


class Request(NamedTuple):
    """All of its text is printable ASCII with no space or quote."""

    #: A number from 0, or None for a request that stands alone.
    session: int | None
    method: str
    path: str
    #: The path before its ids were filled in, and with no query. Statistics go by this.
    name: str
    size: int
    #: The bytes of the body.
    body: int


class RequestMaker:
    """Called with each of a model's events in turn. The arguments are as for `export`."""

    def __init__(self, model: Model, fields: Choices | None, ids: Ids, rng: Seed) -> None:
        if not isinstance(model, Model) or "gap" not in model.variables:
            what = type(model).__name__
            if isinstance(model, Model):
                what = f"model of {', '.join(model.variables)}"
            raise InputError(
                f"a load test needs a model with the variable 'gap', not a {what}: fit one to a "
                "trace that has times"
            )
        texts = {name: kind is object for name, kind in model._sampler.dtypes.items()}
        self._variables, self._constants = _sources(texts, fields or {})
        self._id = _id_drawer(ids, rng)
        self._labelled_sessions: dict[str, int] = {}
        self._said: set[str] = set()

    def __call__(self, event: Mapping[str, Any]) -> Request:
        values = dict(self._constants)
        for field, variable in self._variables.items():
            if (value := event[variable]) is not None and value == value:  # not missing
                values[field] = value
        if (method := as_method(values["method"])) is None:
            method = "GET"
            self._warn_once(
                "method",
                f"Labels such as {values['method']!r:.40} are no HTTP method, and are sent as GET.",
            )
        label, size = str(values["path"]), max(round(values["size"]), 0)
        name = as_request_path(label).partition("?")[0].replace(quote(_ID), _ID)
        if _ID in label:
            label = re.sub(re.escape(_ID), lambda _: self._id(), label)
        body = size if method in _WITH_BODY else 0
        if body > _LARGEST_BODY:
            body = _LARGEST_BODY
            self._warn_once("body", f"Bodies are cut to 64 MiB, such as one of {size:,} bytes.")
        session = self._number(values["session"])
        return Request(session, method, as_request_path(label), name, size, body)

    def __str__(self) -> str:
        """Such as "method GET, path from 'route', size 0, no sessions"."""
        sources = {field: f"{field} {value}" for field, value in self._constants.items()}
        sources["session"] = "no sessions"
        sources |= {field: f"{field} from {name!r}" for field, name in self._variables.items()}
        return ", ".join(sources.values())

    def _number(self, session: Any) -> int | None:
        if session is None or (
            isinstance(session, int | float) and session >= 0 and session % 1 == 0
        ):
            return None if session is None else int(session)
        return self._labelled_sessions.setdefault(session, len(self._labelled_sessions))

    def _warn_once(self, topic: str, sentence: str) -> None:
        if topic not in self._said:
            self._said.add(topic)
            warn(sentence, TraceWarning)


def _sources(texts: Mapping[str, bool], fields: Choices) -> tuple[dict[str, str], dict[str, Any]]:
    """The variables of some fields, and every field's value where it has none."""
    for field in fields:
        _checks.one_of(field, "a field of a request", _USUAL)
    variables, constants = {}, dict(_DEFAULTS)
    free = {bare(name): name for name in reversed(list(texts)) if name not in fields.values()}
    for field, aliases in _USUAL.items():
        fitting = [name for name, text in texts.items() if _suits(field, text)]
        if field not in fields:
            usual = (free[alias] for alias in aliases.split() if free.get(alias) in fitting)
            if name := next(usual, None):
                variables[field] = name
        elif fields[field] in fitting:
            variables[field] = str(fields[field])
        else:
            constants[field] = _constant(field, fields[field], fitting, texts)
    return variables, constants


def _suits(field: str, text: bool) -> bool:
    return field == "session" or text == (field != "size")


def _constant(field: str, choice: Any, fitting: list[str], taken: Mapping[str, bool]) -> Any:
    text = str(choice)
    if field == "method" and text.isupper() and as_method(text) and text not in taken:
        return text
    if field == "path" and text.startswith("/"):
        return text
    if field == "session" and text.lower() == "none":
        return None
    if field == "size" and re.fullmatch(r"\d+(\.\d*)?(e\+?\d)?", text):
        return round(float(text))
    other = {
        "method": "a method such as POST",
        "path": "a path that begins with /",
        "size": "a number of bytes",
        "session": "none",
    }
    among = f"one of the variables {fitting}, or " if fitting else ""
    raise InputError(f"{choice!r} cannot be the {field} of a request: give {among}{other[field]}")


def _id_drawer(ids: Ids, rng: Seed) -> Callable[[], str]:
    # From a copy, which leaves a Generator to give the events that `sample` would.
    draws = random.Random(int(deepcopy(_checks.generator(rng)).integers(2**63)))
    if isinstance(ids, Real | str):
        most = _checks.whole_number(ids, "ids", least=1)
        return lambda: str(draws.randint(1, most))
    if not (listed := [quote(str(id), "", errors="surrogatepass") for id in ids]):  # type: ignore[union-attr]
        raise InputError("ids is empty: give at least one id, or the highest of 1, 2, 3, ...")
    return lambda: draws.choice(listed)
