"""The disk cache of compiled kernels.

Numba's own cache checks only the file that a kernel is in, and trusts what it reads. Here an entry
is named after everything that is compiled into it, and begins with a checksum.
"""

import functools
import hashlib
import importlib.util
import os
import pickle
import sys
import uuid
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from llvmlite import binding
from numba.core import codegen, compiler, serialize
from numba.core.runtime import _nrt_python

from fieldcast_base.folders import user_cache

# The short cuts through numba's internals are taken up to this version. A newer one goes without.
KNOWN_NUMBA = numba.version_info.short <= (0, 68)

_LIBRARIES = {*sys.stdlib_module_names, "llvmlite", "numba", "numpy"}  # covered by their versions
_CHECKSUM_BYTES = 32
_fingerprints: dict[FunctionType, str] = {}


class KernelCache:
    """Takes the place of the cache of a numba dispatcher, with one file for each signature."""

    def __init__(self, function: Any) -> None:
        self.function = function
        self.cache_path = _cache_folder()

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the compiled kernel, or None if its entry is missing or damaged."""
        path = self._path(signature, context.codegen())
        try:
            stored = path.read_bytes()
        except OSError:
            return None
        checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        if checksum != _checksum(path, content):
            return None
        if KNOWN_NUMBA:
            _name_runtime_functions()  # a refresh imports the compiler: a sixth of a second
            context = _LoadingContext(context)
        else:
            context.refresh()
        return compiler.CompileResult._rebuild(context, *pickle.loads(content))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Store the compiled kernel, if the folder can be written to."""
        if compiled.library.has_dynamic_globals:  # addresses, which hold in this process only
            return
        path = self._path(signature, compiled.codegen)
        parts = compiled._reduce()
        if KNOWN_NUMBA:  # an environment with no constants is never read, but imports its module
            parts = *parts[:-1], tuple(each for each in parts[-1] if each.consts)
        content = serialize.dumps(parts)
        partial = path.with_name(f"{uuid.uuid4().hex}.part")
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            try:
                partial.write_bytes(_checksum(path, content) + content)
                partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)

    def flush(self) -> None:
        """Do nothing: no entry can be out of date."""

    def _path(self, signature: Any, generator: Any) -> Path:
        arguments = [_describe_type(argument) for argument in signature]
        key = _digest(_toolchain(), generator.magic_tuple(), _fingerprint(self.function), arguments)
        return Path(self.cache_path, f"{self.function.__name__}-{key}.kernel")


class _StoredLibrary(codegen.JITCodeLibrary):
    """A kernel's machine code. Its bitcode is parsed only if another kernel is linked to it."""

    def __init__(self, generator: Any, name: str, machine_code: bytes, bitcode: bytes) -> None:
        self._codegen, self._name, self._bitcode = generator, name, bitcode
        self._finalized = True
        generator._engine._ee.add_object_file(binding.ObjectFileRef.from_data(machine_code))
        generator._engine.finalize_object()

    def get_pointer_to_function(self, name: str) -> int:
        return self._codegen._engine.get_function_address(name)

    def _get_module_for_linking(self) -> Any:
        return binding.parse_bitcode(self._bitcode)


class _LoadingContext:
    """Numba's context, except that it loads machine code as a `_StoredLibrary`."""

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def codegen(self) -> "_LoadingContext":
        return self

    def unserialize_library(self, stored: Any) -> _StoredLibrary:
        name, _, code = stored
        return _StoredLibrary(self._context.codegen(), name, *code)


@functools.cache
def _name_runtime_functions() -> None:
    """Tell LLVM where numba's allocator is. Each kernel holds the rest of the runtime itself."""
    for name, address in _nrt_python.c_helpers.items():
        binding.add_symbol(name if name.startswith("_") else f"NRT_{name}", address)


def open_cache(function: Any) -> KernelCache | None:
    """Return the cache of a kernel, or None if the user has no folder for caches."""
    try:
        return KernelCache(function)
    except RuntimeError:  # no home directory
        return None


def _cache_folder() -> str:
    return os.fspath(numba.config.CACHE_DIR or user_cache() / "kernels")


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


def _digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


@functools.cache
def _toolchain() -> str:
    """Return a digest of what all kernels depend on: the release, the compiler and its options."""
    files = [
        Path(__file__).with_name(name)
        for name in ("kernel_cache.py", "jit.py", "vector_code.py", "lanes.py")
    ]
    product = importlib.util.find_spec("fieldcast")  # a higher layer, so it is not imported
    if product and product.origin:
        files.append(Path(product.origin).with_name("_version.py"))
    versions = sys.version_info[:2], numba.__version__, llvmlite.__version__, np.__version__
    options = "OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT"
    settings = [getattr(numba.config, option, None) for option in options]
    return _digest(versions, settings, [file.read_bytes() for file in files if file.is_file()])


def _fingerprint(function: FunctionType) -> str:
    """Return a digest of a function's code, and of the functions and values that it uses.

    Values are taken as numba takes them, from memory, so it does not matter which module or data
    file they came from. Comments, line numbers and the rest of a module play no part.
    """
    if function not in _fingerprints:
        _fingerprints[function] = function.__qualname__  # ends a cycle
        scope, names = function.__globals__, _names_used(function.__code__)
        used = {name: scope[name] for name in names if name in scope}
        closure = [cell.cell_contents for cell in function.__closure__ or ()]
        defaults = function.__defaults__, function.__kwdefaults__
        _fingerprints[function] = _digest(
            function.__module__,
            function.__qualname__,
            _describe([function.__code__, defaults, closure, used, vars(function)], names),
        )
    return _fingerprints[function]


def _names_used(code: CodeType) -> list[str]:
    inner = (_names_used(item) for item in code.co_consts if isinstance(item, CodeType))
    return sorted(set(code.co_names).union(*inner))


def _describe(value: Any, names: list[str]) -> Any:
    """Return plain data that changes whenever the value does. `names` are attributes in use."""
    if value is None or isinstance(value, bool | int | float | str | bytes | np.generic):
        return value
    if isinstance(value, tuple | list):
        return getattr(value, "_fields", None), [_describe(item, names) for item in value]
    if isinstance(value, dict):
        return [(key, _describe(item, names)) for key, item in value.items()]
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, value.co_varnames, _describe(value.co_consts, names)
    if isinstance(value, ModuleType):
        if value.__name__.partition(".")[0] in _LIBRARIES:
            return value.__name__
        rest = [name for name in names if vars(value).get(name) is not value]
        return _describe({name: vars(value)[name] for name in rest if name in vars(value)}, rest)
    value = getattr(value, "py_func", None) or getattr(value, "_defn", value)  # kernel, intrinsic
    module = getattr(value, "__module__", None) or type(value).__module__
    if module.partition(".")[0] in _LIBRARIES:
        return getattr(value, "__name__", None) or repr(value)
    if isinstance(value, FunctionType):
        return _fingerprint(value)
    members = {name: getattr(value, name) for name in names if hasattr(value, name)}
    fields = getattr(value, "_fields", None), getattr(value, "_field_defaults", None)
    constants = {name: item for name, item in members.items() if not callable(item)}
    return module, getattr(value, "__qualname__", None), _describe([fields, constants], [])


def _describe_type(kind: Any) -> Any:
    """Describe a numba type. Its own name leaves out the field names of a named tuple."""
    if not isinstance(kind, numba.types.BaseTuple):
        return str(kind)
    home = getattr(kind, "instance_class", tuple).__module__
    return str(kind), home, getattr(kind, "fields", None), [_describe_type(item) for item in kind]
