"""Numba's compiler, less the work that our kernels do not need. It makes a first run shorter.

Numba optimises each function and makes its machine code, and then does both again inside each caller. An
inner kernel only ever runs inside a caller, so here it is left as plain LLVM until then.

The overridden methods are Numba's internals. `lanes.py` can do without both classes, at the cost of time.
"""

from typing import Any

from numba.core import codegen, compiler

_NEEDLESS_PASSES = {
    "WithLifting",
    "InlineClosureLikes",
    "MakeFunctionToJitFunction",
    "InlineInlinables",
    "InlineOverloads",
    "RewriteSemanticConstants",
    "RewriteDynamicRaises",
    "DeadBranchPrune",
    "NopythonRewrites",
    "FindLiterallyCalls",
    "LiteralUnroll",
    "LiteralPropagationSubPipelinePass",
}
"""For what no kernel has: `with`, `raise`, closures, comprehensions and arithmetic on whole arrays."""


class _KernelLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        """The passes over the whole module repeat those over each function."""
        module.data_layout = self._codegen._data_layout


class _InnerLibrary(_KernelLibrary):
    def _optimize_final_module(self) -> None:
        """The caller optimises it."""

    def _finalize_final_module(self) -> None:
        """The caller makes its machine code."""
        self._finalize_dynamic_globals()
        self._finalized = True


class KernelCompiler(compiler.Compiler):  # type: ignore[misc]
    """For a kernel that Python calls."""

    library_class: Any = _KernelLibrary

    def define_pipelines(self) -> Any:
        state = self.state
        state.library = self.library_class(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        pipelines = super().define_pipelines()
        for pipeline in pipelines:
            pipeline.passes = [step for step in pipeline.passes if step[0].__name__ not in _NEEDLESS_PASSES]
        return pipelines


class InnerCompiler(KernelCompiler):
    """For a kernel that only other kernels call."""

    library_class = _InnerLibrary

    def compile_extra(self, function: Any) -> Any:
        self.state.flags.no_compile = True
        result = super().compile_extra(function)
        # Numba finds a callee by its entry point, which can be any built-in that nothing else uses.
        entry_point = object().__sizeof__
        self.state.targetctx.insert_user_function(entry_point, result.fndesc, [result.library])
        return result._replace(entry_point=entry_point)
