"""``vcapp replay``."""

import json
import sys
import time
from datetime import timedelta
from typing import Any

import click

import vcapp
from vcapp._warnings import warn
from vcapp.cli.options.common import FILE, Count, check_output, load_model, refuse, seed_option
from vcapp.cli.options.help import subcommand
from vcapp.cli.options.requests import REQUEST_KEYS, request_arguments, request_options, tell_of_lag
from vcapp.cli.options.timing import paced, timing_options
from vcapp.errors import TraceWarning

_POSITIVE = click.FloatRange(min=0, min_open=True)
_FAR_BEHIND = 1.0  # seconds


@subcommand(
    "replay",
    "model.json --duration 10s",
    "model.json --url http://localhost:8080 --rate 50 --duration 5min -o latencies.csv",
)
@click.argument("path", metavar="MODEL", type=FILE)
@click.option(
    "--speed",
    metavar="X",
    type=_POSITIVE,
    default=1.0,
    help="The playback speed. 2 is twice as fast.",
)
@click.option("-n", "--events", metavar="N", type=Count(least=1), help="Stop after N events.")
@timing_options("Stop after this much wall-clock time, such as 90s or 10min.")
@seed_option()
@click.option(
    "--gap",
    metavar="VAR",
    help="The variable that holds the interarrival times. The default is gap.",
)
@click.option("-q", "--quiet", is_flag=True, help="Do not report how late the events were.")
@request_options("Send each event to this address as an HTTP request, and measure the latency.")
@click.option(
    "-o",
    "--output",
    metavar="FILE",
    type=FILE,
    default="-",
    help="With --url: the file for the measured latencies. The default is CSV on standard output.",
)
def command(
    path: str,
    speed: float,
    events: int | None,
    duration: float | None,
    start: str | None,
    seed: int | None,
    gap: str | None,
    quiet: bool,
    url: str | None,
    output: str,
    **pace: Any,
) -> None:
    """Print events in real time, or send them as HTTP requests.

    MODEL is a file from `vcapp fit`. Each event is printed as a line of JSON when it is due or,
    with --url, sent to a server. The replay runs until Ctrl-C, or until the reader closes the pipe.
    Times are counted from the start, so a slow reader causes no drift. At the end, standard error
    says how late the events were.
    """
    from vcapp.models.timing import as_date
    from vcapp.simulators import Replay

    def flush_and_sleep(seconds: float) -> None:
        # Flushing only here lets a burst go out in one write.
        due = time.perf_counter() + seconds
        sys.stdout.flush()
        time.sleep(max(due - time.perf_counter(), 0))

    date = None if start is None else as_date(start)
    if url is None:
        refuse([*REQUEST_KEYS, "output"], "needs --url")
    requests, inputs = request_arguments(pace)
    if url is not None:
        refuse(["gap"], "and --url exclude each other")
        check_output(output, path, *inputs, *filter(None, [pace["schedule"]]))
        model = paced(load_model(path), date, **pace)
        extent = {"speed": speed, "events": events, "duration": duration}
        _send(model, url, output, seed, quiet, extent, **requests)
        return
    replay = Replay(
        paced(vcapp.load(path), date, **pace),
        seed,
        speed=speed,
        events=events,
        duration=duration,
        gap=gap,
        sleep=flush_and_sleep,
    )
    warned, interrupted = quiet, False
    try:
        for event in replay:
            if date is not None and "time" in event:
                event["time"] = (date + timedelta(seconds=event["time"])).isoformat()
            sys.stdout.write(json.dumps(event) + "\n")
            if not warned and replay.lateness.last > _FAR_BEHIND:
                warned = True
                message = (
                    "the replay is over a second behind: lower --speed, or read the events faster"
                )
                warn(message, TraceWarning)
    except KeyboardInterrupt:
        interrupted = True
    sys.stdout.flush()
    if not quiet:
        click.echo(f"Replayed {replay.lateness}", err=True)
    if interrupted:
        sys.exit(130)


def _send(
    model: "vcapp.Model",
    url: str,
    output: str,
    seed: int | None,
    quiet: bool,
    extent: dict[str, Any],
    **given: Any,
) -> None:
    """Send the requests, and write their latencies even if the run is interrupted."""
    from vcapp._display.wording import number
    from vcapp.io import write_batches
    from vcapp.io.formats.registry import writer_for
    from vcapp.loadtests.requests import RequestMaker
    from vcapp.loadtests.sending import Sender, summary_of
    from vcapp.loadtests.target import Target
    from vcapp.simulators import Replay

    if writer_for(output).schema:
        raise click.UsageError(f"{output} has no field for latencies: name a CSV or Parquet file.")
    target = Target.checked(url, given["headers"], given["timeout"])
    maker = RequestMaker(model, given["fields"], given["ids"], seed)
    sender = Sender(Replay(model, seed, **extent), maker, target, given["wait"])
    if not quiet:
        click.echo(f"Sending to {target.url}, with {maker}.", err=True)
        if extent["duration"]:
            expected = model._expected(extent["duration"] * extent["speed"]) / extent["duration"]
            click.echo(f"The expected rate is {number(expected)} requests a second.", err=True)
        tell_of_lag(model, extent["duration"])
    stop: BaseException | None = None
    try:
        sender.run()
    except (KeyboardInterrupt, SystemExit) as interruption:
        if not sender.ended:
            raise
        stop = interruption
    trace = sender.trace()
    write_batches([trace], output)
    if not quiet:
        click.echo(summary_of(trace) + f"\nWrote {output}" * (output != "-"), err=True)
    if stop:
        raise stop
    if not trace["status"].any():
        raise vcapp.InputError(
            f"no request was answered ({trace['error'].values[0]}): check that {target.url} is up"
        )
