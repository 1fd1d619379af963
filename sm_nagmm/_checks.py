"""Argument checks whose messages list what is valid."""

import difflib
import functools
import inspect
import numbers
from collections.abc import Callable, Iterable
from itertools import islice
from statistics import NormalDist
from typing import Any, ParamSpec, TypeVar

import numpy as np

from sm_nagmm.exceptions import InputError

P = ParamSpec("P")
T = TypeVar("T")

# Absorbed effects are never lagged, so any advice to use dummies instead needs this.
DUMMIES_ADVICE = (
    "A SAR model would lag those dummies into instruments, so name the other regressors in "
    "lag_instruments=, as in lag_instruments='x1 + x2'."
)


def some(items: Iterable[Any], most: int = 5) -> str:
    """Quote the first few items."""
    quoted = []
    for item in islice(items, most + 1):
        if isinstance(item, np.generic):
            item = item.item()
        quoted.append(repr(item))
    if len(quoted) > most:
        quoted[most] = "..."
    return ", ".join(quoted)


def counted(number: int, noun: str) -> str:
    """Write a number with its noun, as in "1 link" or "1,200 links"."""
    if number == 1:
        return f"{number:,} {noun}"
    return f"{number:,} {noun}s"


def valid_choices(given: object, valid: Iterable[str]) -> str:
    """Write the sentence that lists the choices and suggests the nearest."""
    choices = {choice.lower(): choice for choice in valid}
    sentence = f"Valid choices: {some(choices.values(), 30)}."
    nearest = difflib.get_close_matches(str(given).lower(), choices, n=1)
    if nearest:
        return f"Did you mean {choices[nearest[0]]!r}? {sentence}"
    return sentence


def check_option(name: str, value: object, valid: Iterable[str]) -> None:
    """Require one of a few strings."""
    valid = tuple(valid)
    if not (isinstance(value, str) and value in valid):
        raise InputError(f"{name}={value!r} is not known. {valid_choices(value, valid)}")


def check_flag(name: str, value: object) -> None:
    """Require a boolean, since any text would count as true."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}.")


def check_count(name: str, value: Any, least: int = 1) -> None:
    """Require a whole number of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def check_size(name: str, value: Any, most: float = np.inf) -> None:
    """Require a finite number between zero and ``most``."""
    if not isinstance(value, numbers.Real) or not 0 <= float(value) <= min(most, 1e300):
        limit = f"between 0 and {most:g}"
        if np.isinf(most):
            limit = "that is zero or more"
        raise InputError(f"{name} must be a finite number {limit}, not {value!r}.")


def check_level(alpha: Any) -> None:
    """Require a significance level."""
    if not isinstance(alpha, numbers.Real) or not 0 < float(alpha) < 1:
        raise InputError(
            f"alpha={alpha!r} is not a significance level. Use 0.05 for 95% intervals."
        )


def critical_value(alpha: float) -> float:
    """Return the half-width of a normal interval at a significance level, in standard errors."""
    check_level(alpha)
    return NormalDist().inv_cdf(1 - alpha / 2)


def lists_keywords(function: Callable[P, T]) -> Callable[P, T]:
    """Make a mistyped keyword raise an error that lists the valid ones."""
    valid = [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]

    @functools.wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> T:
        for name in kwargs:
            if name not in valid:
                raise TypeError(
                    f"{function.__name__}() got an unexpected keyword argument {name!r}. "
                    + valid_choices(name, valid)
                )
        return function(*args, **kwargs)

    return checked
