"""Which process each kind of model is written as, and the file around them."""

import zlib
from typing import Any

from vcapp._files import FilePath, as_path
from vcapp.cycles import Profiled
from vcapp.distributions import as_distribution
from vcapp.errors import InputError
from vcapp.io.files.compression import compression_of
from vcapp.io.files.streams import check_writable, open_output
from vcapp.markov import MAP
from vcapp.models import Independent, ModelCollection, Scaled
from vcapp.process import VCAPP
from vcapp.regimes import RegimeModel
from vcapp.rules import Ruled
from vcapp.sessions import SessionModel
from vcapp.simulators.sampler_file.coupled import coupled, independent, markov
from vcapp.simulators.sampler_file.cycles import profiled
from vcapp.simulators.sampler_file.merged import merged
from vcapp.simulators.sampler_file.regimes import regimes
from vcapp.simulators.sampler_file.rules import ruled
from vcapp.simulators.sampler_file.sessions import sessions
from vcapp.simulators.sampler_file.words import Written, line, numbers, text

FORMAT = "vcapp-sampler"
#: The newest version. A file has the oldest that can hold its model.
VERSION = 2


def export(model: Any, path: FilePath) -> None:
    """Write a model as a sampler file, for the C++ sampler, ns-3 or OMNeT++.

    The file is written atomically: it appears complete or not at all.

    Parameters
    ----------
    model : Model or Distribution
        The model. A distribution gives independent values of the variable ``gap``, or of ``value``
        if they are text or may be negative.
    path : str or Path
        The file to write. It cannot be compressed.

    Raises
    ------
    InputError
        If the C++ sampler has no such kind of model, as for a class of your own.

    Examples
    --------
    >>> from pathlib import Path
    >>> import vcapp
    >>> vcapp.simulators.export(vcapp.MAP.poisson(5), "model.vcapp")
    >>> Path("model.vcapp").read_text().split()[0]
    'vcapp-sampler'
    """
    check_writable(path)
    if compression_of(as_path(path)):
        raise InputError(f"the C++ sampler reads no compressed file: drop the suffix of {path}")
    _, lines, version = written(model)
    content = "".join(f"{each}\n" for each in [f"{FORMAT} {version}", *lines]).encode()
    with open_output(path) as file:
        file.write(content + f"end {zlib.crc32(content)}\n".encode())


def written(model: Any) -> Written:
    """A model of any kind as a process."""
    if _draws_as(model, MAP):
        return markov(model)
    if _draws_as(model, VCAPP):
        return coupled(model._couplings, model.base)
    if _draws_as(model, Independent):
        return independent(model.marginals)
    if _draws_as(model, RegimeModel):
        return ruled(model, regimes(model))
    if _draws_as(model, SessionModel):
        return ruled(model, sessions(model, written))
    if _draws_as(model, Ruled):
        return ruled(model, written(model.model))
    if _draws_as(model, Scaled):
        return _scaled(model, written(model.model))
    if _draws_as(model, Profiled):
        return profiled(model, written(model.model))
    if _draws_as(model, ModelCollection):
        return merged(model, written)
    if hasattr(type(model), "cdf"):
        marginal = as_distribution(model)
        timed = marginal.labels is None and marginal.support()[0] >= 0
        return independent({"gap" if timed else "value": marginal})
    raise InputError(
        "the C++ sampler runs a VCAPP, a MAP, a regime model, a distribution and the models that "
        f"are built from those, not a {type(model).__name__}: write a sample to a file instead"
    )


def _draws_as(model: Any, kind: type) -> bool:
    """A subclass that draws its events in another way is another kind of model."""
    return isinstance(model, kind) and all(
        getattr(type(model), name, None) is getattr(kind, name, None)
        for name in ("sampler", "sampler_without_rules", "_block")
    )


def _scaled(model: Scaled, inner: Written) -> Written:
    old = inner.variables[model.variable]
    new = old._replace(integer=False, mean=old.mean * model.factor)
    own = line("scale", text(model.variable), numbers([model.factor]))
    return Written(inner.variables | {model.variable: new}, ["process scaled", *inner.lines, own])
