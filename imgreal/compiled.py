"""How inner loops are compiled."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])
_jit = partial(numba.njit, nogil=True, fastmath=True, error_model="numpy", no_cfunc_wrapper=True)


def compiled(function: _Function) -> _Function:
    """Compile on first use, without the interpreter lock, so that threads run side by side.

    The machine code is cached beside the source or in the user's cache folder, if either can be written.
    """
    try:
        return cast(_Function, _jit(cache=True)(function))
    except RuntimeError:
        return cast(_Function, _jit()(function))


def inner(function: _Function) -> _Function:
    """For a function that only compiled ones call. It is cached as part of them, so keep it in their file."""
    return cast(_Function, _jit(no_cpython_wrapper=True, forceinline=True)(function))


def inlined(function: _Function) -> _Function:
    """Like ``inner``, but pasted into its caller: each level of calls is optimised again, which slows compiling."""
    return cast(_Function, _jit(inline="always")(function))
