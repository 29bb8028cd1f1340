"""The files for other programs, which a wheel has in ``vcapp/share`` and a checkout in ``io``."""

from pathlib import Path

from vcapp.errors import InputError

FOLDERS = {
    "headers": "cpp/include",
    "cmake": "cpp",
    "ns3": "cpp/ns3",
    "omnetpp": "cpp/omnetpp",
    "schema": ".",
}


def get_include(part: str = "headers") -> str:
    """Return the folder of the C++ headers, or of other files that come with the package.

    Parameters
    ----------
    part : {"headers", "cmake", "ns3", "omnetpp", "schema"}, default "headers"
        Which folder: the one for the compiler's include path, the one for CMake's
        ``add_subdirectory``, the ns-3 application, the OMNeT++ module, or the one that holds
        ``model.schema.json``.

    Returns
    -------
    str
        An absolute path.

    Raises
    ------
    InputError
        If there is no such part.

    Examples
    --------
    >>> from pathlib import Path
    >>> import vcapp
    >>> Path(vcapp.get_include(), "vcapp", "vcapp.hpp").is_file()
    True
    """
    if not isinstance(part, str) or part not in FOLDERS:
        raise InputError(f"part must be one of {', '.join(map(repr, FOLDERS))}, not {part!r:.60}")
    package = Path(__file__).resolve().parent
    root = package / "share" if (package / "share").is_dir() else package.parent / "io"
    return str(root / FOLDERS[part])
