"""A script for k6 or Locust, and beside it the table of its requests.

The script is a fixed text with one line of settings. No label of the model is ever part of it.
"""

import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass
from importlib.resources import files
from pathlib import Path
from shlex import quote
from typing import Any

import xarray as xr

from vcapp import _checks
from vcapp._files import FilePath, as_path, replacing
from vcapp._typing import Seed
from vcapp.errors import InputError
from vcapp.loadtests.requests import Ids, Request, RequestMaker
from vcapp.loadtests.target import Target
from vcapp.models import Model

#: The command that runs each tool's script.
_COMMANDS = {"k6": "k6 run --no-usage-report {}", "locust": "locust --headless -f {}"}
_BATCH = 1 << 14


@dataclass(frozen=True)
class LoadTest:
    """The files that `export` wrote, and the command that runs them.

    Examples
    --------
    >>> import vcapp
    >>> model = vcapp.MAP.poisson(10)
    >>> test = vcapp.loadtests.export(model, "load.js", "k6", "http://localhost:8080", n=50)
    >>> test.data.name, test.requests
    ('load.js.tsv', 50)
    """

    #: The script for the load generator.
    script: Path
    #: The table of the requests, which must stay beside the script.
    data: Path
    #: The number of requests.
    requests: int
    #: The time of the last request, in seconds from the start.
    seconds: float
    #: Where the method, the path, the size and the session came from.
    sources: str
    #: The shell command that runs the test.
    command: str


def export(
    model: Model,
    path: FilePath,
    to: str,
    url: str,
    *,
    n: int | None = None,
    duration: Any = None,
    start: Any = None,
    rng: Seed = None,
    fields: Mapping[str, str | float] | None = None,
    ids: Ids = 1000,
    headers: Mapping[str, str] | None = None,
    timeout: float = 60.0,
    wait: bool = True,
) -> LoadTest:
    """Write a load test for k6 or Locust, which sends a model's events as timed HTTP requests.

    Parameters
    ----------
    model : Model
        Any model with a ``gap``.
    path : str or Path
        The script to write. Its requests go into a file of the same name with ``.tsv`` added.
    to : {"k6", "locust"}
        The load generator.
    url : str
        The address of the server under test, to which each path is added. Redirects are not
        followed.
    n : int, optional
        The number of requests. Give either this or ``duration``.
    duration : float, str or Timedelta, optional
        The length of the test, in seconds or as text such as ``"10min"``.
    start : str or Timestamp, optional
        The date in the model's cycle at which the test begins.
    rng : int or numpy.random.Generator, optional
        The seed or random generator. By default each call gives different values.
    fields : dict, optional
        For each of ``method``, ``path``, ``size`` and ``session``: the variable that gives it, or
        one value for all requests, as in ``{"method": "POST", "size": "x1"}``. The default is a
        variable with a usual name, or else GET, ``/``, 0 and ``"none"``. The size is that of the
        body of a POST, PUT or PATCH.
    ids : int or list, default 1000
        What replaces ``{id}`` in a path, at random: a number from 1 to this, or one of a list.
    headers : dict, optional
        Headers for every request. They are written into the script.
    timeout : float, default 60
        The number of seconds after which a request fails.
    wait : bool, default True
        Whether a session's request also waits for the response to its previous one.

    Returns
    -------
    LoadTest
        The two files, and the command that runs them.

    Raises
    ------
    InputError
        If the model has no ``gap``, ``url`` is not an HTTP address, or the sample has no event.

    Examples
    --------
    >>> import vcapp
    >>> model = vcapp.MAP.poisson(10)
    >>> test = vcapp.loadtests.export(model, "load.js", "k6", "http://localhost:8080", n=50)
    >>> test.command
    'k6 run --no-usage-report load.js'
    """
    _checks.one_of(to, "to", _COMMANDS)
    target, script, data = Target.checked(url, headers, timeout), as_path(path), data_file(path)
    if to == "locust" and (script.suffix != ".py" or script.name == "locust.py"):
        raise InputError(f"Locust runs no file named {script.name!r}: name it like locustfile.py")
    maker = RequestMaker(model, fields, ids, rng)
    count, seconds = 0, 0.0
    with replacing(script) as code, replacing(data) as table:
        table.write("\t".join(["time", *Request._fields]).encode() + b"\n")
        for event in _events(model.batches(n, rng, _BATCH, duration=duration, start=start)):
            count, seconds = count + 1, seconds + event["gap"]
            cells = ("" if cell is None else str(cell) for cell in maker(event))
            table.write("\t".join([f"{seconds:.6f}", *cells]).encode("ascii") + b"\n")
        if not count:
            raise InputError(
                "the sample has no event, so nothing was written: give a longer duration or a "
                "higher rate or, if the model has a cycle, a start in one of its busy hours"
            )
        settings = asdict(target) | {"wait": bool(wait), "data": data.name, "seconds": seconds}
        code.write(_script(to, settings).encode("ascii"))
    return LoadTest(
        script, data, count, seconds, str(maker), _COMMANDS[to].format(quote(str(path)))
    )


def data_file(script: FilePath) -> Path:
    """Where the requests of a script go."""
    if str(script) == "-" or not as_path(script).name:
        raise InputError("a load test is two files, a script and its data: name the script's file")
    return as_path(script).with_name(f"{as_path(script).name}.tsv")


def _events(batches: Iterable[xr.Dataset]) -> Iterator[dict[Any, Any]]:
    for batch in batches:
        columns = {name: variable.values.tolist() for name, variable in batch.data_vars.items()}
        for values in zip(*columns.values(), strict=True):
            yield dict(zip(columns, values, strict=True))


def _script(tool: str, settings: dict[str, Any]) -> str:
    template = files(__package__).joinpath("templates", f"{tool}.txt").read_text("ascii")
    return template.replace("@SETTINGS@", (json.dumps if tool == "k6" else ascii)(settings))
