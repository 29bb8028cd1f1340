"""Everything public has a NumPy-style docstring, and every example in the package runs.

A test is named after the module that defines its subject, so ``-k vcapp.cycles`` selects a package.
An example starts with no names defined, in an empty folder. ``...`` in its output matches any text.
"""

import ast
import doctest
import inspect
import io
import runpy
import sys
from functools import cached_property
from pathlib import Path
from pkgutil import resolve_name
from types import GenericAlias

import pytest
from numpydoc.docscrape import get_doc_object
from numpydoc.validate import Validator, validate

import vcapp

PACKAGE = Path(vcapp.__file__).parent
#: numpydoc's checks that are not wanted: an extended summary, See Also, and a verb to begin with.
UNWANTED = {"ES01", "SA01", "SS05"}
#: Methods of these names need an example, as all functions and classes do.
MAIN_CALLS = {"sample", "batches", "rvs", "forecast", "impute", "with_schedule", "run"}


def definition(owner, member):
    """The class that documents a member, and the member. An override may inherit its docstring."""
    found = [(base, vars(base)[member]) for base in owner.__mro__ if member in vars(base)]
    for base, value in found:
        if isinstance(value, classmethod | staticmethod):
            value = value.__func__
        if not (inspect.isfunction(value) or isinstance(value, property | cached_property)):
            return None, None  # an attribute, which has a comment in place of a docstring
        if value.__doc__ or base is found[-1][0]:
            return base, value
    return None, None


def public():
    """Each public object under the name of its definition, with the checks that do not apply."""
    lines = runpy.run_path(Path(__file__).with_name("test_interface.py"))["interface"]()
    with_arguments = {line.partition("(")[0] for line in lines if "(" in line}
    found = {}
    for name in sorted(line for line in lines if "(" not in line and not line.startswith("$")):
        parent, _, member = name.rpartition(".")
        if inspect.isclass(owner := resolve_name(parent)):
            base, thing = definition(owner, member)
            if thing is not None:
                skipped = set() if member in MAIN_CALLS else {"EX01"}
                found[f"{base.__module__}.{base.__qualname__}.{member}"] = thing, skipped
        elif callable(thing := resolve_name(name)) and not isinstance(thing, GenericAlias):
            # A class that only functions make has no public constructor to document.
            skipped = {"PR01"} if inspect.isclass(thing) and name not in with_arguments else set()
            found[f"{thing.__module__}.{thing.__qualname__}"] = thing, skipped
    return [pytest.param(*found[name], id=name) for name in sorted(found)]


def examples():
    """Each docstring that has an example, read from the source so that nothing is imported."""

    def walk(node, name, path):
        if ">>>" in (text := ast.get_docstring(node) or ""):
            yield pytest.param(text, name, str(path), node.body[0].lineno - 1, id=name)
        for child in node.body:
            if isinstance(child, ast.ClassDef | ast.FunctionDef | ast.AsyncFunctionDef):
                yield from walk(child, f"{name}.{child.name}", path)

    for path in sorted(PACKAGE.rglob("*.py")):
        if ">>>" in (source := path.read_text(encoding="utf-8")):
            module = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
            yield from walk(ast.parse(source), module, path)


@pytest.mark.parametrize(("thing", "skipped"), public())
def test_docstring_is_complete(thing, skipped):
    checked = Validator(get_doc_object(thing))
    # The site shows a named tuple with no signature, so its fields go under Attributes.
    attributes = [name for entry in checked.doc["Attributes"] for name in entry.name.split(", ")]
    if tuple(attributes) == getattr(thing, "_fields", None):
        skipped = skipped | {"PR01"}
    errors = validate(None, lambda obj_name: checked)["errors"]
    found = [f"{code}: {text}" for code, text in errors if code not in UNWANTED | skipped]
    if checked.examples and not any(">>>" in line for line in checked.examples):
        found.append("The Examples section has no line with >>>")
    if found:
        pytest.fail("\n".join(found), pytrace=False)


@pytest.mark.parametrize(("text", "name", "path", "line"), list(examples()))
def test_example_runs(text, name, path, line, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(text, {"__name__": "__main__"}, name, path, line)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    output = io.StringIO()
    result = doctest.DocTestRunner(verbose=False, optionflags=flags).run(test, out=output.write)
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
    if result.failed:
        pytest.fail(output.getvalue(), pytrace=False)
