"""``vcapp link``."""

import json
import math
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import click
from click import option

import vcapp
from vcapp._files import as_path
from vcapp.cli.options.common import FILE, Count, check_output, refuse, seed_option
from vcapp.cli.options.help import subcommand
from vcapp.cli.options.timing import Length
from vcapp.errors import InputError

if TYPE_CHECKING:
    from vcapp.link import Link


@subcommand("link", "--to 127.0.0.1:9000 --listen 9001 --loss 1% --burst 4 --delay 20ms")
@option("--to", metavar="HOST:PORT", help="Relay UDP datagrams to this target.")
@option(
    "--listen",
    metavar="[HOST:]PORT",
    default="0",
    help="The address that the relay listens on. The default is a free port of 127.0.0.1.",
)
@option(
    "--tun",
    is_flag=True,
    help="Carry any IPv4 traffic between two new network namespaces. Needs Linux and root.",
)
@option(
    "--loss",
    metavar="SHARE|FILE",
    help="The fraction of packets to lose, such as 0.01 or 1%, or a saved LossModel.",
)
@option(
    "--burst",
    metavar="N|TIME",
    help="Lose packets in bursts of this mean length: a number of packets such as 4, or a time "
    "such as 50ms.",
)
@option(
    "--delay",
    metavar="TIME|FILE",
    help="A constant delay such as 20ms, or a saved model or distribution of delays.",
)
@option(
    "--variable", metavar="VAR", help="The variable of the --delay model that holds the delays."
)
@option(
    "--unit",
    type=click.Choice(["s", "ms", "us"]),
    default="s",
    help="The unit of the --delay model's values. The default is s.",
)
@option("--in-order", is_flag=True, help="Keep the packets in order, even if their delays differ.")
@option(
    "--back",
    type=click.Choice(["none", "delay", "same"]),
    default="none",
    show_default=True,
    help="The faults of the return direction: none, the delay only, or the same loss and delay.",
)
@option(
    "--backlog",
    metavar="N",
    type=Count(least=1),
    default=10_000,
    show_default=True,
    help="The largest number of packets that can wait in each direction. Further ones are dropped.",
)
@option(
    "--log", metavar="FILE", type=FILE, help="Write a CSV file with a row for each forward packet."
)
@option(
    "--back-log",
    metavar="FILE",
    type=FILE,
    help="Write a CSV file with a row for each returning packet.",
)
@option("--duration", metavar="TIME", type=Length(), help="Stop after this long, such as 10min.")
@seed_option("The random seed. The same seed gives the same losses and delays.")
def command(
    to: str | None,
    listen: str,
    tun: bool,
    loss: str | None,
    burst: str | None,
    delay: str | None,
    variable: str | None,
    unit: str,
    in_order: bool,
    back: str,
    duration: float | None,
    seed: int | None,
    **options: Any,
) -> None:
    """Relay real packets with modelled loss and delay.

    The link is a UDP relay (--to), or joins two network namespaces (--tun). Once it is ready, it
    prints its addresses as one line of JSON. It runs until Ctrl-C, and then reports its packet
    counts on standard error.
    """
    if tun:
        refuse(["to", "listen"], "and --tun exclude each other")
    elif to is None:
        raise click.UsageError("Give --to HOST:PORT for a UDP relay, or --tun.")
    from vcapp.link import Faults, TunLink, UdpRelay
    from vcapp.link.udp import written

    for log in filter(None, (options["log"], options["back_log"])):
        check_output(log, *filter(None, (loss, delay)))
    delays = {"delay": _delay(delay), "variable": variable, "unit": unit, "in_order": in_order}
    forward = Faults(_loss(loss, burst), **delays)
    ways = forward, {"none": None, "delay": Faults(**delays), "same": forward}[back]
    link: TunLink | UdpRelay = (
        TunLink(*ways, rng=seed, **options)
        if to is None
        else UdpRelay(to, *ways, listen=listen, rng=seed, **options)
    )
    place: dict[str, Any] = {}
    try:
        with link:
            if isinstance(link, TunLink):
                place = {"namespaces": link.namespaces, "addresses": link.addresses}
            else:
                place = {"listen": written(link.address), "to": to}
            click.echo(json.dumps(place))
            link.wait(duration)
    finally:
        if place:
            _report(link)


def _report(link: "Link") -> None:
    click.echo(f"Forward: {link.counts}\nBack: {link.back_counts}", err=True)


def _delay(text: str | None) -> Any:
    from vcapp.models.timing import as_seconds

    if text is None:
        return None
    if as_path(text).is_file():
        return vcapp.load(text)
    with suppress(InputError):
        return as_seconds(text, "--delay")
    raise InputError(f"--delay must be a length of time such as 20ms, or a file, not {text!r}")


def _loss(text: str | None, burst: str | None) -> Any:
    if text is None or as_path(text).is_file():
        refuse(["burst"], "needs a share for --loss, such as 1%")
        return None if text is None else vcapp.load(text)
    share = math.nan
    with suppress(ValueError):
        share = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    if not 0 <= share <= 1:
        raise InputError(f"--loss must be a share such as 0.01 or 1%, or a file, not {text!r}")
    return share if burst is None else _gilbert(share, burst)


def _gilbert(share: float, burst: str) -> Any:
    """The model with this share of loss and this mean burst: packets, or a time with its unit."""
    from vcapp.markov import LossModel
    from vcapp.models.timing import as_seconds

    try:
        length, driven_by = float(burst), "packet"
    except ValueError:
        length, driven_by = as_seconds(burst, "--burst"), "time"
    if share == 1 or not 0 < length < math.inf:
        raise InputError(
            f"a --burst of {burst} must be above 0 and finite, and needs a --loss below 100%"
        )
    odds = share / (1 - share)
    if driven_by == "packet" and length < max(1, odds):
        raise InputError(
            f"at this --loss, a --burst has at least {max(1, odds):g} packet(s), not {burst}: "
            "for a time on the clock, add its unit, as in 50ms"
        )
    return LossModel.gilbert(odds / length, 1 / length, driven_by=driven_by)
