"""Compiled functions as parts of other compiled functions.

numba would optimise each callee, give it a Python wrapper, generate its machine code and cache that, and then
do it all again within each caller. Only the outermost function needs that, so a callee stops at LLVM's IR.
"""

import gc
from typing import Any

import numba
from numba.core import codegen, compiler, typing


class _Unoptimised(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Whole(codegen.JITCodeLibrary):
    def add_ir_module(self, module: Any) -> None:
        """The wrapper that unpacks Python's arguments is often longer than the function, and runs once a
        call."""
        for function in module.functions:
            if function.blocks and function.name.startswith("_ZN7cpython"):
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)

    def _optimize_final_module(self) -> None:
        """Without a first pass to prune reference counts, of which there are next to none."""
        passes = self._codegen._module_pass_manager()
        if isinstance(passes, tuple):
            passes[0].run(self._final_module, passes[1])
        else:  # numba before 0.62
            passes.run(self._final_module)


class WholeCompiler(compiler.Compiler):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.library = _Whole(self.state.targetctx.codegen(), "whole")
        self.state.library.enable_object_caching()


class _PartCompiler(compiler.Compiler):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.flags.no_compile = self.state.flags.no_cpython_wrapper = True
        self.state.library = _Unoptimised(self.state.targetctx.codegen(), "part")


def link_as_part(dispatcher: Any, options: dict[str, Any]) -> None:
    """Have compiled callers take the function as IR. Calls from Python are as before."""
    parts: dict[Any, Any] = {}

    def get_call_template(kinds: Any, named: Any) -> Any:
        # A constant's own type would have the function compiled again for each one.
        signature, kinds = dispatcher.fold_argument_types(tuple(map(numba.types.unliteral, kinds)), named)
        if (kinds := tuple(kinds)) not in parts:
            twin: Any = numba.njit(pipeline_class=_PartCompiler, **options)(dispatcher.py_func)
            parts[kinds] = part = twin._compiler.compile(kinds, None)
            part.target_context.insert_user_function(part.fndesc, part.fndesc, [part.library])
        template = typing.make_concrete_template(
            dispatcher.__name__, dispatcher.__name__, [parts[kinds].signature]
        )
        return template, signature, kinds, {}

    def compile_whole(signature: Any) -> Any:
        was_collecting = gc.isenabled()
        gc.disable()  # it would walk the compiler's growing heap again and again
        try:
            return type(dispatcher).compile(dispatcher, signature)
        finally:
            if was_collecting:
                gc.enable()

    dispatcher.compile = compile_whole
    dispatcher.get_call_template = get_call_template
    dispatcher.get_overload = lambda kinds: parts[tuple(kinds)].fndesc
