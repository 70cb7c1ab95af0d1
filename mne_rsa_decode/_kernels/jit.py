"""Numba, set up once. Import modules that use it only where they are needed."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, ParamSpec, TypeAlias, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic

_P = ParamSpec("_P")
_R = TypeVar("_R")
_F = TypeVar("_F", bound=Callable[..., object])
# What an intrinsic gives Numba: its types, and the function that writes its code.
Intrinsic: TypeAlias = tuple[Signature, Callable[..., object]]
Values: TypeAlias = tuple[ir.Value, ...]
# Kernels name the kind of an integer, so that each is compiled for only one.
Whole: TypeAlias = int | np.integer

# With NUMBA_DISABLE_JIT=1 kernels run as Python, and intrinsics do not run at all.
COMPILING = not numba.config.DISABLE_JIT
LARGE = 2**23  # values, beyond which data are worth compiling for at once


def _compile(function: _F, fastmath: set[str] | bool) -> _F:
    options = dict(nogil=True, fastmath=fastmath, error_model="numpy")
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the installation nor the user's cache is writable
        return numba.njit(**options)(function)


def kernel(function: _F) -> _F:
    """Compile on first use, without the GIL, and cache wherever that is possible.

    Sums may be reordered so that they vectorise; NaN and infinity keep their meaning.
    """
    return _compile(function, {"reassoc", "contract"})


def exact_kernel(function: _F) -> _F:
    """Compile like ``kernel``, but round each operation as written, as NumPy does."""
    return _compile(function, False)


def _is_cached(function: Callable[..., object]) -> bool:
    """Tell whether Numba's cache holds a kernel, which then loads in a moment."""
    folder = getattr(getattr(function, "stats", None), "cache_path", None)
    if folder is None:  # not a kernel, or nowhere to cache it
        return False
    module = function.__module__.rpartition(".")[2]
    return any(Path(folder).glob(f"{module}.{function.__name__}-*.nbi"))


@dataclass
class Twins(Generic[_P, _R]):
    """A NumPy function and a faster, compiled one that give the same bits.

    Compiling takes seconds, which is more than a small job takes. So the plain twin
    serves until it has used ``patience`` seconds of this process's time, unless the
    first argument has over ``large`` values or an earlier process did the compiling.
    Which one runs thus depends on earlier calls, and that is why they must agree to the
    last bit.
    """

    plain: Callable[_P, _R]
    compiled: Callable[_P, _R]
    patience: float = 1.0
    large: int = LARGE

    def __post_init__(self) -> None:
        if _is_cached(self.compiled):
            self.patience = 0.0

    def __call__(self, *args: _P.args, **kwargs: _P.kwargs) -> _R:
        if getattr(args[0], "size", 0) > self.large:
            self.patience = 0.0
        if COMPILING and self.patience <= 0:
            return self.compiled(*args, **kwargs)
        start = time.thread_time()
        result = self.plain(*args, **kwargs)
        self.patience -= time.thread_time() - start
        return result


@intrinsic
def prefetch(typing: object, address: numba.types.Type) -> Intrinsic:
    """Ask for the cache line at an address, valid or not, inside a kernel."""

    def build(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> None:
        number = ir.IntType(32)
        pointer = ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [pointer, number, number, number])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        # The flags say: for reading, keep it in all caches, and it is data.
        flags = [number(0), number(3), number(1)]
        builder.call(function, [builder.inttoptr(args[0], pointer), *flags])

    return numba.void(numba.intp), build
