"""What a comparison asks of a model."""

from collections.abc import Iterator, Mapping
from typing import Any, Protocol, runtime_checkable

import xarray as xr

from vcapp._typing import Seed
from vcapp.distributions import Distribution

#: The names that every comparison has beside those of its models.
TRACE = "trace"
INDEPENDENT = "independent"


@runtime_checkable
class Model(Protocol):
    """A stationary stream of events. It may also have ``diagnostics``, the record of its fit."""

    @property
    def variables(self) -> tuple[str, ...]:
        """The variables' names."""

    @property
    def marginals(self) -> Mapping[str, Distribution]:
        """Each variable's distribution."""

    def correlation(self, lags: list[int], /) -> xr.DataArray:
        """The exact correlations, over (lag, source, target)."""

    def sample(self, n: int, rng: Seed = None) -> xr.Dataset:
        """n events."""

    def batches(self, n: int, rng: Seed = None) -> Iterator[xr.Dataset]:
        """n events, in parts."""

    def independent(self) -> "Model":
        """The model with the same marginals and no correlation."""


def calibration_of(model: Model) -> Any:
    """The record of a model's calibration on a queue, or None."""
    return getattr(getattr(model, "diagnostics", None), "calibration", None)
