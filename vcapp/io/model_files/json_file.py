"""The model file: versioned, readable JSON. `codecs` says what each kind of object holds."""

import json
from collections import Counter
from typing import Any, NoReturn

from vcapp._files import FilePath, as_path
from vcapp._warnings import warn
from vcapp.errors import FitWarning, InputError
from vcapp.io.files.streams import content_suffix, naming, open_output, read_bytes

FORMAT = "vcapp"
VERSION = 1
#: The largest model file, once it is unpacked.
MOST_BYTES = 64 << 20

_MOST_CONTAINERS = 2_000_000  # lists and objects, each of which takes far more memory than text


def save(model: Any, path: FilePath) -> None:
    """Write a model or a distribution as JSON. The file appears either complete or not at all.

    Every digit is kept, so the loaded model gives the same samples for the same seeds.

    Parameters
    ----------
    model : Model, Distribution or VARMA
        What to save.
    path : str or path-like
        The file, or "-" for standard output. With the suffix ``.xml``, an ARTA, CHEP or CAPP model
        is written in ProFiDo's format. A further suffix such as ``.gz`` compresses the file.

    Raises
    ------
    InputError
        If the format cannot hold the model, or the file would be larger than 64 MiB.
    OSError
        If the file cannot be written.

    Examples
    --------
    >>> import vcapp
    >>> vcapp.save(vcapp.PhaseType([1.0], [[-2.0]]), "model.json")
    """
    from vcapp.io.model_files import codecs, profido

    if content_suffix(path) == ".xml":
        data = profido.to_xml(model)
    else:
        content = codecs.encode(model)
        data = _document(content)
        codecs.decode(content)  # what could not be loaded is not written
    with open_output(path) as file:
        file.write(data)


def load(path: FilePath) -> Any:
    """Read a model file. Its content is checked, and no code in it is run.

    Parameters
    ----------
    path : str or path-like
        A file that `save` wrote, a file in ProFiDo's XML format, or "-" for standard input.

    Returns
    -------
    Model, Distribution or VARMA
        What was saved.

    Raises
    ------
    InputError
        If the file is not a model file, is damaged, or was written by a newer version of vcapp.
    OSError
        If the file cannot be opened.

    Examples
    --------
    >>> import vcapp
    >>> vcapp.save(vcapp.PhaseType([1.0], [[-2.0]]), "model.json")
    >>> float(vcapp.load("model.json").mean())
    0.5
    """
    from vcapp.io.model_files import codecs, profido

    with naming(path):
        if path != "-" and as_path(path).is_file():
            _check_size(as_path(path).stat().st_size)
        data = _within_limits(read_bytes(path))
        if content_suffix(path) == ".xml" or data.lstrip().startswith((b"<?xml", b"<profido")):
            return profido.from_xml(data)
        try:
            return codecs.decode(_content(_parse(data)))
        except RecursionError:
            raise InputError("this is not a vcapp model file: it is nested too deeply") from None


def _document(content: dict[str, Any]) -> bytes:
    """The file's bytes. Thousands of streams lose the records of their fits, not their models."""
    text = _dumps({"format": FORMAT, "version": VERSION, **content}) + "\n"
    try:
        return _within_limits(text.encode(errors="backslashreplace"))
    except InputError:
        models = [stream.get("model", {}) for stream in content.get("streams", ())]
        if not [record for model in models if (record := model.pop("diagnostics", None))]:
            raise
    data = _document(content)
    warn(
        "The models were saved without their diagnostics, to keep the file within its size limit.",
        FitWarning,
    )
    return data


def _within_limits(data: bytes) -> bytes:
    _check_size(len(data), data.count(b"[") + data.count(b"{"))
    return data


def _check_size(size: int, containers: int = 0) -> None:
    if size > MOST_BYTES or containers > _MOST_CONTAINERS:
        raise InputError(
            f"a model file may have at most {MOST_BYTES >> 20} MiB and {_MOST_CONTAINERS:,} lists "
            "and objects, and this has more: use fewer variables, lags, states or streams"
        )


def _dumps(value: Any, indent: str = "") -> str:
    """JSON with one field, one sentence or one row of numbers a line."""
    inner = indent + "  "
    if isinstance(value, dict) and value:
        lines = [f"{_dumps(key)}: {_dumps(item, inner)}" for key, item in value.items()]
        brackets = "{}"
    elif isinstance(value, list) and value and isinstance(value[0], dict | list | str):
        lines = [_dumps(item, inner) for item in value]
        brackets = "[]"
    else:
        return json.dumps(value, ensure_ascii=False, allow_nan=False)
    body = ",\n".join(inner + line for line in lines)
    return f"{brackets[0]}\n{body}\n{indent}{brackets[1]}"


def _parse(data: bytes) -> Any:
    if not data.strip():
        raise InputError("the model file is empty")
    try:
        return json.loads(data, object_pairs_hook=_distinct_fields, parse_constant=_refuse_constant)
    except InputError:
        raise
    except ValueError as error:
        if not data.lstrip().startswith(b"{") or (b'"vcapp"' not in data and len(data) > 24):
            raise InputError(
                "this is not a vcapp model file, which is the JSON that `vcapp fit` writes"
            ) from None
        cut = data.count(b"{") > data.count(b"}")
        raise InputError(
            f"the model file is {'truncated' if cut else 'damaged'} ({error}): "
            "copy it again, or fit the model again"
        ) from None


def _distinct_fields(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    for name, count in Counter(name for name, _ in pairs).items():
        if count > 1:
            raise InputError(f"the field {name!r} appears {count} times in one object")
    return dict(pairs)


def _refuse_constant(name: str) -> NoReturn:
    raise InputError(f"the file holds {name}, but a model's numbers must be finite")


def _content(document: Any) -> dict[str, Any]:
    """The saved object, from a document of a format and version that this code knows."""
    if not isinstance(document, dict) or document.pop("format", None) != FORMAT:
        raise InputError(f'this is not a vcapp model file: it lacks "format": "{FORMAT}"')
    version = document.pop("version", None)
    if type(version) not in (int, float) or version < 1 or version % 1:
        raise InputError(f"the model file is damaged: its version is {version!r}")
    if version > VERSION:
        raise InputError(
            f"the model file has the format version {version}, which is newer than this vcapp "
            f"reads ({VERSION}): upgrade vcapp"
        )
    return document
