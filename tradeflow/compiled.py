"""The one decorator for numba kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile `function` on first use, and cache the machine code where a cache can be written.

    Kernels release the GIL, so that a busy worker still answers its scheduler. They use neither fastmath
    nor threads, so that results do not depend on the machine's load. Division by zero follows NumPy.

    numba notices a change only in the file that defines a cached kernel: kernels that call each other
    must share one file. Never hand a kernel to Dask directly; hand it a plain function that calls it.
    """
    try:
        return cast(Function, numba.njit(nogil=True, error_model="numpy", cache=True)(function))
    except RuntimeError:  # Neither the package's folder nor the user's home can be written.
        return cast(Function, numba.njit(nogil=True, error_model="numpy")(function))
