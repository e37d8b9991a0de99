"""How kernels are compiled and cached.

`kernel` marks what Python calls, `loop` a vectorised loop that kernels call, and `scalar` a formula
inside such a loop. All but kernels stay plain functions in Python.
"""

import contextvars
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any, TypeVar

import numba
from numba.core import codegen, compiler, event
from numba.extending import overload, register_jitable

from fieldcast_base.kernel_cache import KNOWN_NUMBA, open_cache

Function = TypeVar("Function", bound=Callable[..., Any])


class _LinkOnlyLibrary(codegen.JITCodeLibrary):
    """Code that is only ever linked into kernels."""

    codegen = SimpleNamespace(set_env=lambda *_: None)  # there is no machine code to patch

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                manager, builder = self._codegen._function_pass_manager()
                manager.run(function, builder)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class _FormulaCompiler(compiler.Compiler):
    """Compiles a function that kernels call, but makes no machine code for it.

    Numba would optimise it and make machine code, and then do both again in each caller.
    """

    def define_pipelines(self) -> Any:
        state = self.state
        if KNOWN_NUMBA:
            state.library = _LinkOnlyLibrary(state.targetctx.codegen(), state.func_id.func_qualname)
        return super().define_pipelines()


class _LoopCompiler(_FormulaCompiler):
    """Tells LLVM that array arguments do not overlap, or it vectorises no table look-up."""

    def define_pipelines(self) -> Any:
        self.state.flags.noalias = True
        return super().define_pipelines()


# No reassociation and no approximate reciprocals: a pixel must get the same bits in any SIMD
# lane, or results would depend on the tile size. Kernels never see NaN or infinity.
OPTIONS: dict[str, Any] = {"fastmath": {"contract", "nnan", "ninf", "nsz"}, "error_model": "numpy"}
INLINED = {"pipeline_class": _FormulaCompiler, "forceinline": True, "_nrt": False, **OPTIONS}


def scalar(function: Function) -> Function:
    """Mark a formula that is inlined into the loops that call it."""
    return _register(function, "scalar", INLINED)


def loop(function: Function) -> Function:
    """Mark a loop that allocates nothing, and writes to no memory that two arguments share."""
    options = INLINED | {"pipeline_class": _LoopCompiler, "forceinline": False}
    return _register(function, "loop", options)


def allocator(function: Function) -> Function:
    """Mark a function that kernels call, and that makes scratch arrays."""
    return _register(function, "allocator", {"pipeline_class": _FormulaCompiler, **OPTIONS})


def _register(function: Any, kind: str, options: dict[str, Any]) -> Any:
    function.compiled_as = kind  # the cache key covers a function's attributes
    return register_jitable(**options)(function)


def compiled_form_of(function: Any) -> Callable[[Function], Function]:
    """Mark a function that takes argument types, and returns what kernels run for `function`.

    Use this in place of numba's `overload`, which the cache key would not cover.
    """

    def register(choose: Function) -> Function:
        function.compiled_as = choose
        return overload(function, jit_options=INLINED, strict=False)(choose)

    return register


def kernel(function: Function) -> Function:
    """Mark a function that Python calls. It is compiled on first use, and kept on disk."""
    dispatcher = numba.njit(nogil=True, no_cfunc_wrapper=True, **OPTIONS)(function)
    if not numba.config.DISABLE_JIT and (cache := open_cache(function)):
        dispatcher._cache = cache
    return dispatcher


_NOTIFYING = contextvars.ContextVar("notifying", default=False)


class _FirstCompile(event.Listener):
    """Calls a function when numba first compiles something."""

    def __init__(self, notify: Callable[[], None]) -> None:
        self.pending = [notify]

    def on_start(self, _: Any) -> None:
        while self.pending:
            self.pending.pop()()

    def on_end(self, _: Any) -> None:
        pass


@contextmanager
def on_first_compile(notify: Callable[[], None]) -> Iterator[None]:
    """Call `notify` once if a kernel has to be compiled, as opposed to loaded from the cache.

    Where these contexts are nested, only the outermost one notifies.
    """
    if _NOTIFYING.get():
        yield
        return
    token = _NOTIFYING.set(True)
    try:
        with event.install_listener("numba:compile", _FirstCompile(notify)):
            yield
    finally:
        _NOTIFYING.reset(token)
