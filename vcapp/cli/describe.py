"""``vcapp describe``."""

import json
from typing import Any

import click

from vcapp._display.wording import counted, number, seconds
from vcapp.cli.options.common import read, trace_options
from vcapp.cli.options.help import subcommand

_HEADINGS = {"q50": "median", "q99": "99%"}


@subcommand("describe", "access.log", "packets.csv --time timestamp --columns gap,size")
@trace_options
@click.option("--json", "as_json", is_flag=True, help="Print JSON, for other programs.")
def command(as_json: bool, **source: Any) -> None:
    """Show how a trace is read, and its statistics.

    TRACE is a file or a folder, or - for standard input. The output shows the time span, each
    variable's distribution, the autocorrelations and any daily or weekly cycle. The variable gap is
    the interarrival time in seconds.
    """
    from vcapp.cycles import find_cycle
    from vcapp.trace import describe

    trace, notes = read(**source)
    facts, found = describe(trace), find_cycle(trace)
    facts["cycle"] = found.period and {
        "period": str(found.period),
        "seconds": found.period.length(),
    }
    advice = facts["memory"]["advice"]
    if found.period:  # which also explains the swings and the far correlations
        advice[:] = [
            f"The rate of events has {found.period.name}. Fit it with --cycle {found.period}, or "
            "with --model auto."
        ]
    advice += found.notes
    if as_json:
        click.echo(json.dumps(facts, indent=2, allow_nan=False))
        return
    span = f" over {facts['duration']:.6g} s" if facts["duration"] else ""
    click.echo(
        "\n".join(
            [
                f"{source['path']}: {counted(facts['events'], 'event')}{span}",
                *_extent(facts),
                *notes,
            ]
        )
    )
    for section in (_numbers(facts), _labels(facts), _correlations(facts), _memory(facts)):
        if section:
            click.echo(f"\n{section}")


def _extent(facts: dict[str, Any]) -> list[str]:
    """A line on the time span, which reveals a wrong column, unit or order of day and month."""
    if facts["span"] is None:
        return []
    first, last = (
        end.replace("T", " ") if isinstance(end, str) else f"{end:.6g} s"
        for end in (facts["first"], facts["last"])
    )
    rate = facts["rate"]
    pace = f"{number(rate)} events a second" if rate >= 1 else f"one event in {seconds(1 / rate)}"
    pace = f"a reading every {seconds(facts['step'])}" if facts["step"] else pace
    return [f"From {first} to {last}: {seconds(facts['span'])}, {pace}."]


def _numbers(facts: dict[str, Any]) -> str:
    import pandas as pd

    rows = {name: row for name, row in facts["variables"].items() if row["type"] != "text"}
    if not rows:
        return ""
    table = pd.DataFrame.from_dict(rows, orient="index").rename(columns=_HEADINGS)
    table["zeros"] = table["zeros"].map("{:.1%}".format)
    unused = [name for name in ("missing", "kind") if not table[name].any()]
    table["missing"] = table["missing"].map(_share)
    table["kind"] = table["kind"].fillna("")
    return str(table.drop(columns=unused).to_string(float_format="{:.6g}".format))


def _is_code(facts: dict[str, Any], name: str) -> bool:
    """Whether a variable's numbers are names, such as a status, whose correlations say nothing."""
    return bool(facts["variables"][name].get("kind") == "code")


def _share(share: float) -> str:
    return "<0.1%" if 0 < share < 0.0005 else f"{share:.1%}"


def _memory(facts: dict[str, Any]) -> str:
    exponents = facts["memory"]["hurst"].items()
    hurst = ", ".join(f"{n} {value:.2f}" for n, value in exponents if not _is_code(facts, n))
    return "\n".join([f"Hurst exponent: {hurst}"] * bool(hurst) + facts["memory"]["advice"])


def _labels(facts: dict[str, Any]) -> str:
    lines = []
    for name, row in facts["variables"].items():
        if row["type"] == "text":
            shares = ", ".join(
                f"{label!r} {share:.1%}" for label, share in row["commonest"].items()
            )
            more = ", ..." * (row["distinct"] > len(row["commonest"]))
            missing = f"; missing in {_share(row['missing'])}" if row["missing"] else ""
            lines.append(f"{name}: {row['distinct']:,} labels: {shares}{more}{missing}")
    return "\n".join(lines)


def _correlations(facts: dict[str, Any]) -> str:
    import pandas as pd

    pairs = facts["correlation"]
    rows = {
        f"{source} -> {target}": by_lag
        for source, targets in pairs.items()
        for target, by_lag in targets.items()
        if (source == target or len(pairs) <= 4)
        and not (_is_code(facts, source) or _is_code(facts, target))
    }
    if not rows:
        return ""
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(columns="correlation at lag")
    return str(table.to_string(float_format="{:.4f}".format))
