"""Warnings, from any layer to the user and the summary. Rank 0's are the ones that count."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tricusp.runtime.parallel import IS_ROOT

_listeners: list[Callable[[str], None]] = []


def print_warning(text: str) -> None:
    if IS_ROOT:
        print(f"Warning: {text}", file=sys.stderr, flush=True)


def warn(text: str) -> None:
    (_listeners[-1] if _listeners else print_warning)(text)


@contextmanager
def collect_warnings(show: Callable[[str], None] = print_warning) -> Iterator[list[str]]:
    """Keep the block's warnings, and `show` each the first time that it is given."""
    warnings: list[str] = []

    def listen(text: str) -> None:
        if text not in warnings:
            warnings.append(text)
            show(text)

    _listeners.append(listen)
    try:
        yield warnings
    finally:
        _listeners.pop()
