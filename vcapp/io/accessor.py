"""The ``.vcapp`` accessor of a Dataset, and its registration.

``import vcapp`` does not import xarray, which takes most of a second. If xarray is not there yet, a
finder on ``sys.meta_path`` waits for its import, registers the accessor and removes itself. Nothing
plainer serves ``import vcapp`` followed by ``import xarray``: xarray has no entry point for
accessors, it loads those of its backends only when a file is opened, and a Dataset that the user
builds never passes through vcapp.
"""

import sys
import warnings
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from vcapp.process import VCAPP


class TraceAccessor:
    """vcapp's functions as methods of a trace: ``trace.vcapp.fit().sample(1000)``."""

    def __init__(self, dataset: "xr.Dataset") -> None:
        self._dataset = dataset

    def as_trace(self, *args: Any, **options: Any) -> "xr.Dataset":
        """See `vcapp.as_trace`."""
        from vcapp.trace import as_trace

        return as_trace(self._dataset, *args, **options)

    def describe(self) -> dict[str, Any]:
        """See `vcapp.trace.describe`."""
        from vcapp.trace import describe

        return describe(self._dataset)

    def correlation(self, *args: Any, **options: Any) -> "xr.DataArray":
        """See `vcapp.correlation`."""
        from vcapp.trace import correlation

        return correlation(self._dataset, *args, **options)

    def spread(self, *args: Any, **options: Any) -> "xr.Dataset":
        """See `vcapp.trace.spread_events`."""
        from vcapp.trace import spread_events

        return spread_events(self._dataset, *args, **options)

    def fit(self, *args: Any, **options: Any) -> "VCAPP":
        """See `vcapp.fit`."""
        from vcapp.process import fit

        return fit(self._dataset, *args, **options)

    def compare(self, *args: Any, **options: Any) -> Any:
        """See `vcapp.compare`."""
        from vcapp.report import compare

        return compare(self._dataset, *args, **options)

    def to_pandas(self) -> "pd.DataFrame":
        """A sample, forecast or imputation as a DataFrame, with its times as the index."""
        from vcapp.process.regular.results import to_pandas

        return to_pandas(self._dataset)

    def plot_fan(self, *args: Any, **options: Any) -> Any:
        """See `vcapp.process.regular.fan.plot_fan`."""
        from vcapp.process.regular.fan import plot_fan

        return plot_fan(self._dataset, *args, **options)

    def write(self, *args: Any, **options: Any) -> None:
        """See `vcapp.write_trace`."""
        from vcapp.io.traces import write_trace

        write_trace(self._dataset, *args, **options)


def register() -> None:
    """Register the accessor now, or as soon as xarray has been imported."""
    if sys.modules.get("xarray"):
        _register(sys.modules["xarray"])
    else:
        sys.meta_path.insert(0, _XarrayWatcher())


def _register(xarray: ModuleType) -> None:
    with warnings.catch_warnings(action="ignore"):  # of replacing itself, if vcapp is reloaded
        xarray.register_dataset_accessor("vcapp")(TraceAccessor)


class _XarrayWatcher:
    """Lets the other finders find xarray, and adds a step to the loader that they give."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name != "xarray":
            return None
        others = [finder for finder in sys.meta_path if not isinstance(finder, _XarrayWatcher)]
        specs = (finder.find_spec(name, path, target) for finder in others)
        spec = next(filter(None, specs), None)
        if spec is not None and spec.loader is not None:
            loader: Any = spec.loader
            execute = loader.exec_module

            def execute_and_register(module: ModuleType) -> None:
                execute(module)
                if module.__name__ == name and self in sys.meta_path:
                    sys.meta_path.remove(self)
                    _register(module)

            loader.exec_module = execute_and_register
        return spec
