"""Numba functions whose machine code is stored in bayesvol's cache.

Numba's own cache is keyed by the path of the source file, has no lock and no checksums, and fails
if it is read-only. These classes make Numba's dispatchers use an entry of `store` instead.
"""

import os
import pickle
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from llvmlite.binding import Linkage
from numba.core import config, sigutils, types
from numba.core.caching import NullCache
from numba.core.ccallback import CFunc
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher, cpu_target
from numba.core.serialize import dumps

from bayesvol.backend import prebuilt, store
from bayesvol.backend.fingerprint import fingerprint

_SETTINGS = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")
_ON_MISS: ContextVar[Callable[[], None]] = ContextVar("on_miss", default=lambda: None)


class CachedFunction(CPUDispatcher):
    """A function that is compiled for each signature once, by whichever process first needs it.

    Attributes
    ----------
    content_key
        The identifier of generated code. If None, the function is identified by its `fingerprint`.
    """

    content_key: str | None = None

    def compile(self, signature: Any) -> Any:
        """Load the code for `signature`, or else compile and store it."""
        arguments, result = sigutils.normalize_signature(signature)
        with global_compiler_lock:
            if tuple(arguments) in self.overloads:
                return super().compile(signature)
            if (code := self.content_key or fingerprint(self)) is None:
                self._cache = NullCache()
                return super().compile(signature)
            # Machine code is linked by name, so two versions of a function must not share one.
            self.py_func.__qualname__ = f"{self.py_func.__name__}_{code[:12]}"
            with _entry(self.py_func, _identity(code, arguments, result)) as self._cache:
                return super().compile(signature)

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """Resolve a call with integer literals as plain integers, so all share one compilation."""
        plain = [x.literal_type if isinstance(x, types.IntegerLiteral) else x for x in arguments]
        return super().get_call_template(tuple(plain), keywords)


def cached(function: Callable[..., Any], content_key: str | None = None, **options: Any) -> Any:
    """Return `numba.njit(**options)(function)`, using bayesvol's cache."""
    if config.DISABLE_JIT:
        return function
    options = {"nopython": True, "boundscheck": None} | options
    compiled = CachedFunction(function, targetoptions=options, pipeline_class=_Pipeline)
    compiled.content_key = content_key and store.key_of(content_key, fingerprint(options))
    return compiled


def c_function(function: Callable[..., Any], signature: Any) -> CFunc:
    """Return `numba.cfunc(signature)(function)`, using bayesvol's cache."""
    compiled = CFunc(function, sigutils.normalize_signature(signature), locals={}, options={})
    with global_compiler_lock, ExitStack() as stack:
        if (code := fingerprint(function)) is not None:
            identity = _identity(code, signature.args, signature.return_type)
            compiled._cache = stack.enter_context(_entry(function, identity))
        compiled.compile()
    return compiled


@contextmanager
def on_first_miss(announce: Callable[[], None]) -> Iterator[None]:
    """Call `announce` on this thread's first cache miss within the block."""
    pending = [announce]
    token = _ON_MISS.set(lambda: pending.pop()() if pending else None)
    try:
        yield
    finally:
        _ON_MISS.reset(token)


def key_here(*identity: object) -> str:
    """Return the key of the entry that `identity` describes, when compiled on this machine."""
    return store.key_of(*identity, environment())


def stored(*identity: object) -> bytes | None:
    """Return the entry that `identity` describes, from the wheel or else from the cache.

    The wheel comes first, so that the results for a seed do not depend on what the cache holds.
    """
    if processor := prebuilt.processor():
        content = store.read(store.key_of(*identity, environment(processor)), [prebuilt.FOLDER])
        if content is not None:
            return content
    return store.read(key_here(*identity))


def environment(processor: tuple[str, ...] | None = None) -> tuple[Any, ...]:
    """Return the library versions, processor and flags that affect the machine code."""
    versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
    processor = processor or cpu_target.target_context.codegen().magic_tuple()
    return versions, sys.flags.optimize, processor, [getattr(config, name) for name in _SETTINGS]


class _SelfContainedLibrary(JITCodeLibrary):
    """Machine code that always calls its own copies of the functions that it uses.

    Numba copies a callee into each caller and optimises it again there, which can reorder its sums.
    Such copies are weak symbols, so the loader would substitute whichever copy the process loaded
    first, and the draws for a seed would depend on what it had compiled or fitted before.
    """

    def _finalize_specific(self) -> None:
        copies = [x for x in self.get_defined_functions() if x.linkage == Linkage.linkonce_odr]
        for copy in copies:
            copy.linkage = Linkage.private  # an internal symbol would still be found by its name
        super()._finalize_specific()  # this emits the machine code
        for copy in copies:  # later callers link to the module, and need no duplicates
            copy.linkage = Linkage.linkonce_odr


class _Pipeline(Compiler):
    """Numba's usual compiler, which compiles into a `_SelfContainedLibrary`."""

    def compile_extra(self, function: Callable[..., Any]) -> CompileResult:
        codegen = self.state.targetctx.codegen()
        self.state.library = _SelfContainedLibrary(codegen, function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class _Entry(NullCache):
    """One entry of the store, behind the interface of Numba's caches."""

    def __init__(self, name: str, key: str, content: bytes | None) -> None:
        self._name = name
        self._key = key
        self._content = content
        self._began = time.perf_counter()

    def load_overload(self, signature: Any, context: Any) -> CompileResult | None:
        context.refresh()
        content = self._content
        self._content = None
        if content is None:
            return None
        try:
            state = pickle.loads(content)
        except (ImportError, AttributeError):  # it names a class that has since moved
            return None
        return CompileResult._rebuild(context, *state)

    def save_overload(self, signature: Any, compiled: CompileResult) -> None:
        _log(self._name, self._key, signature, time.perf_counter() - self._began)
        # Code that holds an address or calls back into Python is valid only in this process.
        if not (compiled.library.has_dynamic_globals or compiled.lifted):
            store.write(self._key, dumps(compiled._reduce()))


@contextmanager
def _entry(function: Callable[..., Any], identity: tuple[Any, ...]) -> Iterator[_Entry]:
    """Yield the cache entry. If it is missing, hold its lock until the block has compiled it."""
    key = key_here(*identity)
    with ExitStack() as stack:
        if (content := stored(*identity)) is None:
            prebuilt.announce_mismatch()
            _ON_MISS.get()()
            stack.enter_context(store.locked(key))
            content = store.read(key)  # the process that held the lock has usually written it
        yield _Entry(f"{function.__module__}.{function.__name__}", key, content)


def _identity(code: str, arguments: Any, result: Any) -> tuple[Any, ...]:
    type_names = [(str(kind), getattr(kind, "fields", None)) for kind in (*arguments, result)]
    return "machine code with private copies", code, type_names


def _log(name: str, key: str, signature: Any, seconds: float) -> None:
    """Append a line for one compilation to the file that BAYESVOL_COMPILE_LOG names, if any."""
    if path := os.environ.get("BAYESVOL_COMPILE_LOG"):
        with suppress(OSError), Path(path).open("a", encoding="utf-8") as log:
            log.write(f"{seconds:.3f}\t{key}\t{os.getpid()}\t{name}\t{signature}\n")
