"""Two ways to compile with less of LLVM's work than numba's own.

numba has no public interface for either. If it renames a method that is overridden here, compiling just takes longer.
"""

from types import SimpleNamespace
from typing import Any

import numba
from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_SETS_UP_EACH_FUNCTION = numba.version_info.short >= (0, 68)  # older ones may need the module itself


class _KernelLibrary(JITCodeLibrary):
    _codegen: Any

    def _optimize_functions(self, module: Any) -> None:
        """numba would set up its passes anew for each function that the module only declares."""
        if _SETS_UP_EACH_FUNCTION:
            module.data_layout = str(self._codegen.target_data)
            module = SimpleNamespace(functions=[each for each in module.functions if not each.is_declaration])
        super()._optimize_functions(module)  # type: ignore[misc]


class _PartLibrary(_KernelLibrary):
    _final_module: Any

    def _optimize_final_module(self) -> None:
        """Callers link a part in and optimise it. Machine code of its own would never run."""
        self._shared_module = self._final_module.clone()
        for own, shared in zip(self._final_module.functions, self._shared_module.functions, strict=True):
            if not own.is_declaration and own.linkage in (Linkage.external, Linkage.linkonce_odr):
                own.linkage, shared.linkage = Linkage.available_externally, Linkage.linkonce_odr


class KernelCompiler(Compiler):
    library_class: type[Any] = _KernelLibrary

    def __init__(self, typing: Any, target: Any, _: Any, *others: Any) -> None:
        library = self.library_class(target.codegen(), "kernel")
        library.enable_object_caching()
        super().__init__(typing, target, library, *others)


class PartCompiler(KernelCompiler):
    """For functions that only kernels call."""

    library_class = _PartLibrary
