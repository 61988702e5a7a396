"""Lets a formula that is written once, for numbers, take arrays as well."""

import functools
import math
import typing
from collections.abc import Callable
from typing import Any, ParamSpec, Protocol, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike

P = ParamSpec("P")
R_co = TypeVar("R_co", covariant=True)

_SCALARS = frozenset({int, float, str, type(None)})


class Elementwise(Protocol[P, R_co]):
    @overload
    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R_co: ...
    @overload
    def __call__(self, *args: ArrayLike | None, **kwargs: ArrayLike | None) -> Any: ...


def elementwise(formula: Callable[P, R_co]) -> Elementwise[P, R_co]:
    """Broadcast over array arguments. A named tuple of numbers becomes one of arrays."""
    returned = typing.get_type_hints(formula)["return"]
    fields = getattr(returned, "_fields", ())
    over_arrays = np.vectorize(formula, otypes=[float] * len(fields) or [returned])

    @functools.wraps(formula)
    def apply(*args: Any, **kwargs: Any) -> Any:
        if _SCALARS.issuperset(map(type, (*args, *kwargs.values()))):
            return formula(*args, **kwargs)
        # NumPy would report the NaN that stands for "no estimate" as a warning.
        with np.errstate(all="ignore"):
            values = over_arrays(*args, **kwargs)
        return returned(*map(_unwrap, values)) if fields else _unwrap(values)

    return apply


def _unwrap(values: Any) -> Any:
    return values.item() if values.ndim == 0 else values


def exp_or_inf(exponent: float) -> float:
    try:
        return math.exp(exponent)
    except OverflowError:
        return math.inf
