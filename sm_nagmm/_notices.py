"""Raise warnings at the user's line, and keep them for the summary."""

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import TypeVar

from sm_nagmm.exceptions import InputError, NAGMMWarning

Case = TypeVar("Case")

# Context variables, because warnings.catch_warnings is not safe in threads.
_kept: ContextVar[list[NAGMMWarning] | None] = ContextVar("kept", default=None)
_muted: ContextVar[bool] = ContextVar("muted", default=False)
_about: ContextVar[str] = ContextVar("about", default="")
_INSIDE = ("sm_nagmm", "statsmodels", "functools")


def calling_frame() -> tuple[FrameType, int]:
    """Return the nearest frame of the user's code, and how far above the caller it is."""
    frame = sys._getframe(1)
    depth = 0
    while frame.f_back is not None and _is_inside(frame):
        frame = frame.f_back
        depth += 1
    return frame, depth


def _is_inside(frame: FrameType) -> bool:
    package = str(frame.f_globals.get("__name__", "")).partition(".")[0]
    return package in _INSIDE and not frame.f_code.co_filename.startswith("<doctest")


def warn(notice: NAGMMWarning) -> None:
    """Raise a warning, and add it to the list being kept, if any."""
    kept = _kept.get()
    prefix = _about.get()
    if prefix:
        notice = type(notice)(f"{prefix}{notice}")
    if kept is not None:
        kept.append(notice)
    if not _muted.get():
        warnings.warn(notice, stacklevel=calling_frame()[1] + 1)


def distinct(notices: Iterable[NAGMMWarning]) -> list[NAGMMWarning]:
    """Drop warnings that repeat an earlier message."""
    return list({str(notice): notice for notice in notices}.values())


def merged(
    cases: Iterable[tuple[Case, Iterable[NAGMMWarning]]],
    lead_in: Callable[[list[Case]], str],
) -> list[NAGMMWarning]:
    """Give each warning of several fits once, after ``lead_in`` of the cases in which it holds."""
    holders: dict[tuple[type[NAGMMWarning], str], list[Case]] = {}
    for case, notices in cases:
        for notice in distinct(notices):
            holders.setdefault((type(notice), str(notice)), []).append(case)
    return [kind(lead_in(own) + text) for (kind, text), own in holders.items()]


@contextmanager
def keeping(kept: list[NAGMMWarning]) -> Iterator[None]:
    """Append the warnings raised inside the block to ``kept``."""
    token = _kept.set(kept)
    try:
        yield
    finally:
        _kept.reset(token)


@contextmanager
def muted() -> Iterator[None]:
    """Do not raise the warnings of the block. Any enclosing ``keeping`` still gets them."""
    token = _muted.set(True)
    try:
        yield
    finally:
        _muted.reset(token)


@contextmanager
def about(argument: str) -> Iterator[None]:
    """Name the argument in the block's warnings and input errors, which speak of "the weights"."""
    token = _about.set(f"In {argument}: ")
    try:
        yield
    except InputError as error:
        raise type(error)(f"In {argument}: {error}") from None
    finally:
        _about.reset(token)
