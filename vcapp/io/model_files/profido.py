"""ProFiDo's XML interchange format, for ARTA, CHEP and CAPP models (Kriege 2012, section 9.2.1).

A plain phase-type distribution is the ``<ph>`` element of a CAPP, directly below the root.
A document type declaration is refused, and with it every entity and external reference.
"""

from collections.abc import Collection
from typing import Any, NoReturn
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from vcapp import _checks
from vcapp._typing import Floats
from vcapp.distributions import (
    Distribution,
    HyperErlang,
    PhaseType,
    PhaseTypeMixture,
    ScipyDistribution,
)
from vcapp.errors import InputError
from vcapp.io.model_files.fields import MOST_ITEMS, MOST_PHASES
from vcapp.process import VCAPP
from vcapp.varma import VARMA

_COUPLINGS = {"arta": "quantile", "chep": "series", "capp": "series"}
_MOST_ELEMENTS = 1000
_USE_JSON = "save it as .json"


class _Builder(ElementTree.TreeBuilder):
    """Stops the parser before it reads any declaration, or more elements than a model has."""

    elements = 0

    def doctype(self, *_: Any) -> NoReturn:
        raise InputError(
            "the XML has a DOCTYPE, which may declare entities or refer to other files: remove it"
        )

    def start(self, tag: str, attributes: dict[str, str], /) -> Element:
        self.elements += 1
        if self.elements > _MOST_ELEMENTS:
            raise InputError(
                f"the XML has over {_MOST_ELEMENTS:,} elements, which is too many for a model"
            )
        return super().start(tag, attributes)


def from_xml(data: bytes) -> VCAPP | PhaseType:
    """The model or the distribution in a ProFiDo document. A model's variable is named ``gap``."""
    try:
        root = ElementTree.fromstring(data, ElementTree.XMLParser(target=_Builder()))
    except InputError:
        raise
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise InputError(f"the XML is damaged or truncated ({error})") from None
    if root.tag != "profido":
        raise InputError(f"this is not a ProFiDo file: it starts with <{root.tag}>, not <profido>")
    process = _only_child(root, [*_COUPLINGS, "ph"])
    if process.tag == "ph":
        return _phase_type(process)
    marginal, base = _children(process, "ph" if process.tag == "capp" else "dist", "arima")
    distribution = _phase_type(marginal) if process.tag == "capp" else _distribution(marginal)
    return VCAPP({"gap": distribution}, _base(base), _COUPLINGS[process.tag])


def _only_child(parent: Element, tags: Collection[str]) -> Element:
    if len(parent) != 1 or parent[0].tag not in tags:
        raise InputError(
            f"<{parent.tag}> must hold one of {_listed(tags)}, but holds "
            f"{_listed([child.tag for child in parent])}"
        )
    return parent[0]


def _children(parent: Element, *tags: str) -> list[Element]:
    """The children with these tags, which must be there once each, and alone."""
    found = [child.tag for child in parent]
    if sorted(found) != sorted(tags):
        raise InputError(f"<{parent.tag}> must hold {_listed(tags)}, but holds {_listed(found)}")
    return [parent[found.index(tag)] for tag in tags]


def _listed(tags: Collection[str]) -> str:
    return f"{', '.join(f'<{tag}>' for tag in tags) or 'nothing':.200}"


def _numbers(element: Element, count: int | None = None) -> Floats:
    most = MOST_ITEMS if count is None else count
    words = (element.text or "").split(maxsplit=most)
    if len(element) or len(words) > most or len(words) < (count or 0):
        wanted = f"at most {most:,}" if count is None else f"{count:,}"
        held = "other elements" if len(element) else "more" if len(words) > most else len(words)
        raise InputError(f"<{element.tag}> must hold {wanted} number(s), but holds {held}")
    return _checks.finite_array(words, f"<{element.tag}>")


def _number(element: Element) -> float:
    return float(_numbers(element, 1)[0])


def _count(element: Element, most: int) -> int:
    return _checks.whole_number(_number(element), f"<{element.tag}>", most=most)


def _distribution(element: Element) -> HyperErlang:
    kind = _only_child(element, ("expodist", "hypererlangdist"))
    if kind.tag == "hypererlangdist":
        return HyperErlang(*map(_numbers, _children(kind, "prob", "phases", "rates")))
    if not (mean := _number(_children(kind, "mean")[0])) > 0:
        raise InputError(f"the <mean> of <expodist> must be positive, not {mean:g}")
    return HyperErlang([1], [1], [1 / mean])


def _phase_type(element: Element) -> PhaseType:
    states, alpha, generator = _children(element, "states", "pi", "d0")
    n = _count(states, MOST_PHASES)
    return PhaseType(_numbers(alpha, n), _numbers(generator, n * n).reshape(n, n))


def _base(element: Element) -> VARMA:
    tags = "arcount", "ar", "macount", "ma", "d", "variance", "mean"
    for tag in "arcount", "ar", "macount", "ma", "d", "mean":  # an absent part is none, or 0
        if element.find(tag) is None:
            SubElement(element, tag).text = "" if tag in ("ar", "ma") else "0"
    p, ar, q, ma, differences, variance, mean = _children(element, *tags)
    for part in differences, mean:
        if _number(part) != 0:
            raise InputError(f"<{part.tag}> is {_number(part):g}, but a base process has 0")
    polynomials = _numbers(ar, _count(p, MOST_ITEMS)), _numbers(ma, _count(q, MOST_ITEMS))
    try:
        return VARMA(*polynomials, _number(variance))
    except InputError as error:
        raise InputError(f"<{element.tag}>: {error}") from None


def to_xml(model: Any) -> bytes:
    """A model of one variable, or a phase-type distribution, as a ProFiDo document."""
    root = Element("profido")
    if not isinstance(model, Distribution):
        _add_process(root, model)
    elif isinstance(plain := _plainest(model), PhaseType):
        _add_phase_type(root, plain)
    else:
        raise InputError(
            f"ProFiDo's XML holds a distribution only if it is continuous and phase-type, with no "
            f"atoms or shift, unlike {model!r}: {_USE_JSON}"
        )
    ElementTree.indent(root)
    return b'<?xml version="1.0"?>\n' + ElementTree.tostring(root) + b"\n"


def _add_phase_type(parent: Element, distribution: PhaseType) -> None:
    states = _checks.whole_number(distribution.states, "a file's states", most=MOST_PHASES)
    _add(parent, "ph", states=states, pi=distribution.alpha, d0=distribution.generator)


def _add_process(root: Element, model: Any) -> None:
    """The model, with a base of variance 1."""
    if not isinstance(model, VCAPP) or len(model.variables) > 1:
        what = model.name if isinstance(model, VCAPP) else type(model).__name__
        raise InputError(f"ProFiDo's XML holds a model of one variable, not a {what}: {_USE_JSON}")
    if model._seasons:
        raise InputError(f"ProFiDo's XML cannot hold seasons: {_USE_JSON}")
    (marginal,), (coupling,) = model.marginals.values(), model.coupling.values()
    marginal = _plainest(marginal)
    if isinstance(marginal, HyperErlang) and coupling != "branch_quantile":
        process = SubElement(root, "chep" if coupling == "series" else "arta")
        parent = SubElement(process, "dist")
        if marginal.states == 1 and coupling == "quantile":
            _add(parent, "expodist", mean=marginal.mean())
        else:
            weights, shapes, rates = marginal.weights, marginal.shapes, marginal.rates
            _add(parent, "hypererlangdist", prob=weights, phases=shapes, rates=rates)
    elif isinstance(marginal, PhaseType) and coupling == "series":
        process = SubElement(root, "capp")
        _add_phase_type(process, marginal)
    else:
        raise InputError(
            f"ProFiDo's XML has no form for {marginal!r} with the coupling {coupling!r}: "
            f"{_USE_JSON}, or fit with the marginals 'hyper_erlang' (no zeros, no rounding)"
        )
    base = _as_polynomials(model.base)
    (p, q), variance = base.order, base.cov / base.state_space.deviations**2
    parts = {"arcount": p, "ar": base.ar.ravel(), "macount": q, "ma": base.ma.ravel()}
    _add(process, "arima", **parts, d=0.0, variance=variance, mean=0.0)


def _plainest(marginal: Distribution) -> Distribution:
    """The same distribution with the same series, as a hyper-Erlang or phase-type one if it is."""
    if marginal.integer or len(marginal.atoms()[0]) or marginal.support()[0] != 0:
        return marginal
    if isinstance(marginal, PhaseTypeMixture):
        return _plainest(marginal.body)
    exponential = isinstance(marginal, ScipyDistribution) and marginal.family == "expon"
    if exponential or (isinstance(marginal, PhaseType) and marginal.states == 1):
        return HyperErlang([1], [1], [1 / marginal.mean()])
    return marginal


def _as_polynomials(base: VARMA) -> VARMA:
    """The base as a reader will rebuild it, which must be the same process."""
    lags = [0, *2 ** np.arange(20)]
    try:
        rebuilt = VARMA(base.ar, base.ma, base.cov)
        if np.abs(rebuilt.correlation(lags) - base.correlation(lags)).max() < 1e-4:
            return rebuilt
    except InputError:  # rounding has made it unstable
        pass
    raise InputError(
        f"the base has so many poles near 1 that the coefficients of its ARMA{base.order} lose "
        f"its correlations: {_USE_JSON}, or fit a lower order"
    )


def _add(parent: Element, tag: str, **fields: Any) -> None:
    element = SubElement(parent, tag)
    for name, values in fields.items():
        rows = (" ".join(map(repr, row)) for row in np.atleast_2d(values).tolist())
        SubElement(element, name).text = " " + "\n        ".join(rows) + " "
