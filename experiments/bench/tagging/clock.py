"""Prints the processor's cycles in a second, since few virtual machines have counters."""

import ctypes
import time
import timeit

import llvmlite.binding as llvm

_CHAIN = """
declare i64 @llvm.fshl.i64(i64, i64, i64)
define i64 @chain(i64 %steps) {
entry:
  br label %loop
loop:
  %left = phi i64 [%steps, %entry], [%fewer, %loop]
  %value = phi i64 [1, %entry], [%rotated, %loop]
  %sum = add i64 %value, %steps
  %rotated = call i64 @llvm.fshl.i64(i64 %sum, i64 %sum, i64 7)
  %fewer = sub i64 %left, 1
  %done = icmp eq i64 %fewer, 0
  br i1 %done, label %end, label %loop
end:
  ret i64 %rotated
}
"""


def hertz() -> float:
    """From a chain of additions and rotations, each of which takes a cycle on any processor."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine = llvm.Target.from_default_triple().create_target_machine()
    with llvm.create_mcjit_compiler(llvm.parse_assembly(_CHAIN), machine) as engine:
        engine.finalize_object()
        kind = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)
        chain, steps = kind(engine.get_function_address("chain")), 10_000_000
        seconds = timeit.repeat(lambda: chain(steps), timer=time.process_time, number=1)
    return 2 * steps / min(seconds)


if __name__ == "__main__":
    print(hertz())
