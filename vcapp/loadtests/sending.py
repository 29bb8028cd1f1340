"""Sending a model's requests with aiohttp, each at its time, and recording the answers."""

import asyncio
import gc
import time
from collections import OrderedDict
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from vcapp._typing import Seed
from vcapp.errors import InputError
from vcapp.loadtests.requests import Ids, Request, RequestMaker
from vcapp.loadtests.target import Target
from vcapp.models import Model
from vcapp.models.timing import as_seconds
from vcapp.simulators import Replay
from vcapp.trace import make_trace

#: The most sessions that keep their cookies. Beyond that, the longest idle one is forgotten.
_MOST_SESSIONS = 100_000


#: What is noted of each request. It is a plain tuple, which the garbage collector does not follow.
_OUTCOME = "time method path size session status bytes latency lateness error"


@dataclass
class _Visitor:
    cookies: Any
    last: asyncio.Task[None] | None = None


class Sender:
    """One run of `send`, whose `trace` is there however the run ends."""

    def __init__(
        self, replay: Replay, maker: RequestMaker, target: Target, wait: bool = True
    ) -> None:
        try:
            import aiohttp
        except ImportError as error:
            raise InputError(
                f"sending requests needs the 'http' extra ({error}): pip install 'vcapp[http]'"
            ) from None
        self._aiohttp = aiohttp
        self._replay, self._maker, self._target, self._wait = replay, maker, target, wait
        self._visitors: OrderedDict[int, _Visitor] = OrderedDict()
        self._outcomes: list[tuple[Any, ...]] = []
        self._start: float | None = None
        self._stopped = False

    def run(self) -> None:
        """Send all requests, and wait for their answers. It works inside a notebook's loop too."""
        frozen = gc.get_freeze_count()
        gc.freeze()  # or a full collection of the libraries' objects would pass for latency
        with ThreadPoolExecutor(1) as thread:
            try:
                thread.submit(asyncio.run, self._until_stopped()).result()
            finally:
                self._stopped = True
                if not frozen:
                    gc.unfreeze()

    @property
    def ended(self) -> int:
        """The number of requests that have been answered, or have failed."""
        return len(self._outcomes)

    def trace(self) -> xr.Dataset:
        """The requests that have ended, in the order in which they were sent."""
        if not self._outcomes:
            raise InputError(
                "no request was made, so there are no latencies: give a longer duration or a "
                "higher rate or, if the model has a cycle, a start in one of its busy hours"
            )
        values = zip(*sorted(self._outcomes), strict=True)
        columns = {
            name: np.array(column, dtype=object if isinstance(column[0], str) else None)
            for name, column in zip(_OUTCOME.split(), values, strict=True)
        }
        times = columns.pop("time")
        if (columns["session"] < 0).all():
            del columns["session"]
        return make_trace({"gap": np.diff(times, prepend=0)} | columns, times)

    async def _until_stopped(self) -> None:
        sending = asyncio.create_task(self._send_all())
        while not (self._stopped or sending.done()):
            await asyncio.wait([sending], timeout=0.1)
        sending.cancel()
        with suppress(asyncio.CancelledError):
            await sending

    async def _send_all(self) -> None:
        aiohttp = self._aiohttp
        client = aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(limit=0),
            cookie_jar=aiohttp.DummyCookieJar(),
            timeout=aiohttp.ClientTimeout(self._target.timeout, ceil_threshold=np.inf),
            auto_decompress=False,
        )
        async with client, asyncio.TaskGroup() as tasks:
            async for event in self._replay:
                due = time.perf_counter() - self._replay.lateness.last
                if self._start is None:
                    self._start = due - event["gap"] / self._replay._speed
                request = self._maker(event)
                visitor = self._visitor(request.session)
                before = visitor.last if self._wait else None
                visitor.last = tasks.create_task(self._send(client, request, due, visitor, before))

    def _visitor(self, session: int | None) -> _Visitor:
        if session is None:
            return _Visitor(None)
        if session not in self._visitors:
            # "unsafe" accepts the cookies of a target that is named by its IP address.
            jar = self._aiohttp.CookieJar(unsafe=True, quote_cookie=False)
            self._visitors[session] = _Visitor(jar)
            if len(self._visitors) > _MOST_SESSIONS:
                self._visitors.popitem(last=False)
        self._visitors.move_to_end(session)
        return self._visitors[session]

    async def _send(
        self, client: Any, request: Request, due: float, visitor: _Visitor, before: Any
    ) -> None:
        from yarl import URL

        if before is not None:
            await before
        url = URL(self._target.url + request.path, encoded=True)
        headers = {"Vcapp-Size": str(request.size)}
        if visitor.cookies is not None:
            headers["Vcapp-Session"] = str(request.session)
            if cookies := visitor.cookies.filter_cookies(url).values():
                headers["Cookie"] = "; ".join(f"{c.key}={c.coded_value}" for c in cookies)
        status, received, error, sent = 0, 0, "none", time.perf_counter()
        try:
            async with client.request(
                request.method,
                url,
                data=bytes(request.body) or None,
                headers=headers | self._target.headers,
                allow_redirects=False,
            ) as response:
                if visitor.cookies is not None:
                    visitor.cookies.update_cookies(response.cookies, url)
                async for part in response.content.iter_any():
                    received += len(part)
                status = response.status
        except TimeoutError:
            error = "timeout"
        except (self._aiohttp.ClientError, OSError) as failure:
            error = type(failure).__name__
        assert self._start is not None
        session = -1 if request.session is None else request.session
        what = request.method, request.name, request.size, session
        answer = status, received, time.perf_counter() - sent
        self._outcomes.append((sent - self._start, *what, *answer, sent - due, error))


def send(
    model: Model,
    url: str,
    *,
    n: int | None = None,
    duration: Any = None,
    start: Any = None,
    rng: Seed = None,
    speed: float = 1.0,
    fields: Mapping[str, str | float] | None = None,
    ids: Ids = 1000,
    headers: Mapping[str, str] | None = None,
    timeout: float = 60.0,
    wait: bool = True,
) -> xr.Dataset:
    """Run a load test: send a model's events as timed HTTP requests, and measure the responses.

    It needs the extra ``http``. With the same seed, it sends the same requests as `export`.

    Parameters
    ----------
    model : Model
        Any model with a ``gap``.
    url : str
        The address of the server under test, to which each path is added.
    n : int, optional
        Stop after this many requests. Give this, ``duration`` or both.
    duration : float, str or Timedelta, optional
        Stop after this much wall-clock time, in seconds or as text such as ``"10min"``.
    start : str or Timestamp, optional
        The date in the model's cycle at which the test begins.
    rng : int or numpy.random.Generator, optional
        The seed or random generator. By default each call gives different values.
    speed : float, default 1
        The playback speed. 2 is twice as fast.
    fields : dict, optional
        The variables or values for ``method``, ``path``, ``size`` and ``session``, as for `export`.
    ids : int or list, default 1000
        What replaces ``{id}`` in a path, at random: a number from 1 to this, or one of a list.
    headers : dict, optional
        Headers for every request.
    timeout : float, default 60
        The number of seconds after which a request fails.
    wait : bool, default True
        Whether a session's request also waits for the response to its previous one.

    Returns
    -------
    Dataset
        A trace of the requests as they were sent: ``gap``, ``method``, ``path``, ``size``, any
        ``session``, the response's ``status`` and ``bytes``, ``latency`` (the seconds to its last
        byte) and ``lateness`` (the seconds by which the request was sent late). A request with no
        complete response has the status 0, and its cause in ``error``, which is otherwise
        ``"none"``.

    Raises
    ------
    InputError
        If the model has no ``gap``, ``url`` is not an HTTP address, or no request was due in time.

    Examples
    --------
    >>> import threading
    >>> from http.server import HTTPServer, SimpleHTTPRequestHandler
    >>> import vcapp
    >>> with HTTPServer(("127.0.0.1", 0), SimpleHTTPRequestHandler) as server:
    ...     threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    ...     url = f"http://127.0.0.1:{server.server_port}"
    ...     result = vcapp.loadtests.send(vcapp.MAP.poisson(100), url, n=3, rng=1)
    ...     server.shutdown()
    >>> result["status"].values.tolist()
    [200, 200, 200]
    """
    target, maker = Target.checked(url, headers, timeout), RequestMaker(model, fields, ids, rng)
    if n is None and duration is None:
        raise InputError("give n, a number of requests, or duration, a time, or it would never end")
    seconds = None if duration is None else as_seconds(duration, "duration")
    model = model if start is None else model.starting_at(start)
    sender = Sender(
        Replay(model, rng, speed=speed, events=n, duration=seconds), maker, target, wait
    )
    sender.run()
    return sender.trace()


def summary_of(trace: xr.Dataset) -> str:
    """A few lines on the result of `send`."""
    frame = trace.to_dataframe()
    answered = frame["status"] > 0
    counts = frame["status"].astype(str).where(answered, frame["error"]).value_counts()
    lines = ["Outcomes: " + ", ".join(f"{name} ({n:,})" for name, n in counts.items())]
    for name, values in ("Latency", frame["latency"][answered]), ("Lateness", frame["lateness"]):
        if len(values):
            median, high, worst = values.quantile([0.5, 0.99, 1]) * 1e3
            lines.append(
                f"{name}: median {median:,.1f} ms, 99% {high:,.1f} ms, max {worst:,.1f} ms"
            )
    return "\n".join(lines)
