"""Compile an LLVM module to an object file, and load one into this process."""

from functools import cache
from typing import Any, NamedTuple

from llvmlite import binding

FUNCTION = "step"
"""The name of the one function in a module."""

_ENGINES: list[Any] = []
"""Each owns the memory of one loaded function."""


class Processor(NamedTuple):
    name: str
    features: str
    """As LLVM lists them: `+avx2,-avx512f`."""


@cache
def processor() -> Processor:
    """What Numba compiles for: this processor, unless `NUMBA_CPU_NAME` or `NUMBA_CPU_FEATURES` is set."""
    from numba.core import codegen, config

    name = binding.get_host_cpu_name() if config.CPU_NAME is None else config.CPU_NAME
    features = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
    return Processor(name, features)


def _target_machine() -> Any:
    """With the models of code and relocation that Numba's own compiler uses."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(binding.get_process_triple())
    relocation = "default"
    if target.name.startswith("x86"):
        relocation = "static"
    elif target.name.startswith("ppc"):
        relocation = "pic"
    return target.create_target_machine(
        *processor(), opt=2, reloc=relocation, codemodel="jitdefault", jit=True
    )


def _prepared(module: Any, machine: Any) -> Any:
    """A step is already simplified and in vectors, so it needs few of LLVM's passes."""
    parsed = binding.parse_assembly(str(module))
    parsed.triple = machine.triple
    parsed.data_layout = str(machine.target_data)
    parsed.verify()
    passes = binding.create_new_module_pass_manager()
    # This keeps the flags for regions in registers. The oldest llvmlite that we allow does not offer it.
    if hasattr(passes, "add_sroa_pass"):
        passes.add_sroa_pass()
    passes.add_instruction_combine_pass()
    passes.run(parsed, binding.create_pass_builder(machine, binding.create_pipeline_tuning_options()))
    return parsed


def compile_module(module: Any) -> bytes:
    """The object file of an `llvmlite.ir.Module`."""
    machine = _target_machine()
    code: bytes = machine.emit_object(_prepared(module, machine))
    return code


def assembly(module: Any) -> str:
    """The same code, for people to read."""
    machine = _target_machine()
    text: str = machine.emit_assembly(_prepared(module, machine))
    return text


def load(code: bytes) -> int:
    """Load an object file for the rest of the process's life, and give the address of its function."""
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), _target_machine())
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _ENGINES.append(engine)
    address: int = engine.get_function_address(FUNCTION)
    assert address, "the object file has no step"
    return address
