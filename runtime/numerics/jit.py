"""Compilation with numba, cached in the user's cache folder under a hash of the kernels' sources."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
import platformdirs
from numba.core import caching, codegen, compiler, compiler_machinery
from numba.core.types.misc import unliteral

F = TypeVar("F", bound=Callable[..., Any])

# Kernels never allocate, so they do without reference counting, which would cost more than their sums.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def inner(function: F) -> F:
    """Compiles a function that only other kernels call."""
    return _for_any_constants(
        numba.njit(no_cpython_wrapper=True, pipeline_class=_Unoptimised, **_OPTIONS)(function)
    )


def kernel(function: F) -> F:
    """Compiles a function that Python calls, and keeps the machine code for the next start."""
    dispatcher = _for_any_constants(numba.njit(**_OPTIONS)(function))
    if not numba.config.DISABLE_JIT and _cache_root() is not None:
        dispatcher._cache = _Cache(function)
    return dispatcher


def _for_any_constants(dispatcher: Any) -> Any:
    """Stops numba from compiling a function again for each constant that it is called with."""
    if not numba.config.DISABLE_JIT:
        template = dispatcher.get_call_template
        dispatcher.get_call_template = lambda args, kws: template(tuple(map(unliteral, args)), kws)
    return dispatcher


class _LinkOnly(codegen.JITCodeLibrary):
    """Code that is optimised and made into machine code only as a part of the kernel that calls it."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _Register(compiler_machinery.LoweringPass):
    """Makes a function callable from kernels though it has no entry point."""

    _name = "rigsense_register"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        key = object().__dir__  # numba looks the code up by an entry point: any new built-in will do
        state.library.finalize()
        state.targetctx.insert_user_function(key, state.cr.fndesc, [state.library])
        state.cr = state.cr._replace(entry_point=key)
        return True


class _Unoptimised(compiler.Compiler):
    """numba would optimise each function anew, with all that it calls, at every level of the call tree."""

    def define_pipelines(self) -> list[Any]:
        state = self.state
        state.flags.no_compile = True
        state.library = _LinkOnly(state.targetctx.codegen(), state.func_id.func_qualname)
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(state)
        passes.add_pass(_Register)
        passes.finalize()
        return [passes]


@cache
def _cache_root() -> Path | None:
    """The first folder that can be written. Machine code is loaded from it, so it must be our own."""
    user = os.getuid() if hasattr(os, "getuid") else None
    chosen = os.environ.get("RIGSENSE_CACHE")
    usual = platformdirs.user_cache_path("rigsense")
    for folder in (Path(chosen) if chosen else usual, Path(tempfile.gettempdir(), f"rigsense-cache-{user}")):
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        if user in (None, folder.stat().st_uid):
            return folder
    return None


@cache
def _digest(folder: Path) -> str:
    """Hashes every file that compiled code in `folder` can draw on: numba itself checks only one."""
    digest = hashlib.sha256(f"{sys.version} {numba.__version__}".encode())
    for path in (*sorted(folder.glob("*.py")), *sorted(Path(__file__).parent.glob("*.py"))):
        source = path.read_bytes()
        if b"rigsense.numerics" in source:
            digest.update(source)
    return digest.hexdigest()[:20]


class _Locator(caching._CacheLocator):
    def __init__(self, function: Callable[..., Any], path: str) -> None:
        self._py_file = path
        self._line = function.__code__.co_firstlineno
        self._stamp = _digest(Path(path).parent)

    @classmethod
    def from_function(cls, function: Callable[..., Any], path: str) -> "_Locator":
        return cls(function, path)

    def get_cache_path(self) -> str:
        return str(Path(str(_cache_root()), self._stamp))

    def get_source_stamp(self) -> str:
        return self._stamp

    def get_disambiguator(self) -> str:
        return str(self._line)


class _CacheImpl(caching.CompileResultCacheImpl):
    _locator_classes = (_Locator,)


class _Cache(caching.FunctionCache):
    _impl_class = _CacheImpl
    announced = False

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            found = self._load_overload(sig, target_context)  # without the imports that compiling needs
        except Exception:  # a damaged cache file costs a compilation and nothing else
            self.flush()
            found = None
        if found is None and not _Cache.announced:
            _Cache.announced = True
            print(
                "Compiling the numerical core. This happens once and takes under a minute.", file=sys.stderr
            )
        return found

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError as error:
            print(
                f"Could not keep the compiled code in {self.cache_path}: {error.strerror}.", file=sys.stderr
            )
