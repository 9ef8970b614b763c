"""The one way in which kernels are compiled. The first run of an install waits for it, so it is kept short."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Reassociation lets sums vectorise. The other fast-math flags would break infinities.
_OPTIONS: dict[str, Any] = {"fastmath": {"reassoc", "nsz"}, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function, **options: Any) -> Function:
    """Compile on first call, and keep the result on disk where any cache folder is writable."""
    try:
        dispatcher = numba.njit(cache=True, nogil=True, **_OPTIONS, **options)(function)
    except RuntimeError:
        dispatcher = numba.njit(nogil=True, **_OPTIONS, **options)(function)
    if cache := getattr(dispatcher, "_cache", None):  # absent under NUMBA_DISABLE_JIT
        _forgive_faults(cache)
    return cast(Function, _once_for_all_constants(dispatcher))


def kernel_in_place(function: Function) -> Function:
    """For a kernel that makes and returns no array: with no references to count, it compiles sooner."""
    return kernel(function, _nrt=False)


def subroutine(function: Function) -> Function:
    """In place too, and for kernels alone to call: it has no code to take Python's objects."""
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True, "_nrt": False}
    dispatcher = numba.njit(**options)(function)
    return cast(Function, _once_for_all_constants(dispatcher))


def _forgive_faults(cache: Any) -> None:
    """A cache only saves time, so a full disk or a damaged file must cost no more than that."""
    load, save = cache.load_overload, cache.save_overload

    def load_if_sound(*key: Any) -> Any:
        try:
            return load(*key)
        except Exception:  # a damaged pickle can raise anything
            with suppress(OSError):
                cache.flush()  # a new index, so that the kernel can be saved again
            return None

    def save_if_possible(*entry: Any) -> None:
        with suppress(Exception):
            save(*entry)

    cache.load_overload = load_if_sound
    cache.save_overload = save_if_possible


def _once_for_all_constants(dispatcher: Any) -> Any:
    """numba would compile a function anew for each constant that a kernel passes to it."""
    if template_for := getattr(dispatcher, "get_call_template", None):  # absent under NUMBA_DISABLE_JIT
        dispatcher.get_call_template = lambda types, named: template_for(
            tuple(map(numba.types.unliteral, types)), named
        )
    return dispatcher
