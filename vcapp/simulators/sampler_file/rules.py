"""A model's rules, as the programs into which Python's sampler compiled them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from vcapp.rules import ModelWithRules
from vcapp.rules.repair._check_kernels import Program
from vcapp.rules.repair.domain import Domain
from vcapp.rules.repair.group import Group
from vcapp.simulators.sampler_file.words import (
    Declared,
    Written,
    integers,
    line,
    mean_place,
    numbers,
    text,
)


def ruled(model: ModelWithRules, inner: Written) -> Written:
    """The inner process with the model's rules, or as it is if there are none."""
    if not model.rules:
        return inner
    sampler: Any = model._sampler
    codes = {name: own for group in sampler._groups for name, own in group._labels.items()}
    variables = dict(inner.variables)
    lines = ["process ruled", *inner.lines, f"domains {len(sampler._domains)}"]
    for name, domain in sampler._domains.items():
        if domain.text:  # its labels are in the order of the group's codes
            labels = tuple(dict.fromkeys([*codes[name], *(variables[name].labels or ())]))
            mean = mean_place(model.marginals[name], labels)
            variables[name] = Declared(name, True, mean, labels)
            lines += variables[name].lines()
        else:
            variables[name] = Declared(name, _is_whole(domain), model._mean(name))
            lines += [*variables[name].lines(), _domain(domain)]
    lines.append(f"groups {len(sampler._groups)}")
    for group in sampler._groups:
        lines += _group(group)
    return Written(variables, lines)


def _is_whole(domain: Domain) -> bool:
    if domain.allowed is not None:
        return all(isinstance(value, int) for value in domain.allowed)
    return bool(domain.step) and domain.step.denominator == 1


def _domain(domain: Domain) -> str:
    allowed: Any = [] if domain.allowed is None else domain._in_order
    step = numbers([float(domain.step.numerator), float(domain.step.denominator)])
    within = numbers([domain.low, domain.high], special=True)
    return line("allowed", len(allowed), numbers(allowed), "step", step, "within", within)


def _group(group: Group) -> Iterator[str]:
    p = group._program
    yield line("group", len(group.names), *map(text, group.names))
    yield f"derived {len(p.derivations)} checks {len(p.checks)}"
    yield from (_field(p, field) for field in p.variables)
    yield from (_derivation(p, how) for how in p.derivations)
    yield from (_check(p, check) for check in p.checks)
    yield line("spare", numbers(group._spare, special=True))


def _field(p: Program, field: Any) -> str:
    count = field["key_count"]
    keys = "" if field["text"] else numbers(p.numbers[field["keys"] :][:count])
    limits = [field[name] for name in ("numerator", "denominator", "low", "high")]
    kind = "labels" if field["text"] else "numbers"
    setting = numbers(limits, special=True)
    return line("field", kind, count, keys, field["feeds"], setting, _listed(p, field, "bears"))


def _derivation(p: Program, how: Any) -> str:
    terms = p.terms[how["terms"] : how["terms_end"]]
    if how["table"] < 0:
        return line("derive", how["variable"], "sum", _terms(terms), numbers([how["constant"]]))
    source = terms["variable"][0]
    table = p.numbers[how["table"] :][: p.variables[source]["key_count"] + 2]
    return line("derive", how["variable"], "table", source, numbers(table, special=True))


def _check(p: Program, check: Any) -> str:
    terms = p.terms[check["terms"] : check["terms_end"]]
    if check["table"] < 0:
        limits = numbers([check["low"], check["high"], check["weight"]], special=True)
        condition = line("sum", _terms(terms), limits)
    else:
        shape = p.variables[terms["variable"]]["key_count"] + 2
        table = p.forbidden[check["table"] :][: shape.prod()].reshape(shape)
        if terms["variable"][0] == terms["variable"][1]:
            terms, table = terms[:1], table.diagonal()
        changes = np.flatnonzero(np.diff(table.ravel(), prepend=False))
        runs = np.diff(changes, prepend=0, append=table.size)
        condition = line("table", _terms(terms), "runs", len(runs), integers(runs))
    flags = integers([check[n] for n in ("swaps", "borrows", "about_missing", "has_value")])
    value = numbers([check["value"]], special=True) if check["has_value"] else ""
    return line("check", condition, _listed(p, check, "moves"), flags, value)


def _terms(terms: Any) -> str:
    return line(len(terms), numbers(np.column_stack([terms["variable"], terms["weight"]])))


def _listed(p: Program, record: Any, name: str) -> str:
    places = p.lists[record[name] : record[f"{name}_end"]]
    return line(name, len(places), integers(places))
