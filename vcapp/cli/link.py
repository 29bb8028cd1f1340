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
from vcapp.cli.options.timing import Length
from vcapp.errors import InputError

if TYPE_CHECKING:
    from vcapp.link import Link


@click.command("link")
@option("--to", metavar="HOST:PORT", help="Relay UDP datagrams to this target.")
@option("--listen", metavar="[HOST:]PORT", default="0", help="By default a free port of 127.0.0.1.")
@option("--tun", is_flag=True, help="Join two new network namespaces instead; needs root.")
@option("--loss", metavar="SHARE|FILE", help="Such as 0.01 or 1%, or a saved LossModel.")
@option("--burst", metavar="N|TIME", help="The mean burst: 4 packets, or 50ms on the clock.")
@option("--delay", metavar="TIME|FILE", help="Such as 20ms, or a saved model or distribution.")
@option("--variable", metavar="VAR", help="The model's variable that holds the delays.")
@option("--unit", type=click.Choice(["s", "ms", "us"]), default="s", help="Of the model's delays.")
@option("--in-order", is_flag=True, help="Let no packet overtake another.")
@option(
    "--back",
    type=click.Choice(["none", "delay", "same"]),
    default="none",
    show_default=True,
    help="Which of the faults the way back has too.",
)
@option(
    "--backlog",
    metavar="N",
    type=Count(least=1),
    default=10_000,
    show_default=True,
    help="The most packets that wait in each direction.",
)
@option("--log", metavar="FILE", type=FILE, help="Write a row of CSV for each forward packet.")
@option("--back-log", metavar="FILE", type=FILE, help="The same for the way back.")
@option("--duration", metavar="TIME", type=Length(), help="End after this long, such as 10min.")
@seed_option("The same seed gives the same losses and delays.")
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
    """Carry real packets, and lose and delay them by models.

    Once the link is ready, one line of JSON on standard output says where it is. It runs until
    Ctrl-C, and then reports its counts on standard error.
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
        raise InputError(f"a --burst of {burst} must be above 0 and end, so --loss below 100%")
    odds = share / (1 - share)
    if driven_by == "packet" and length < max(1, odds):
        raise InputError(
            f"at this --loss, a --burst has at least {max(1, odds):g} packet(s), not {burst}: "
            "for a time on the clock, add its unit, as in 50ms"
        )
    return LossModel.gilbert(odds / length, 1 / length, driven_by=driven_by)
