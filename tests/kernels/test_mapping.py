"""Object code is loaded without LLVM where that is sure to be right, and else it is declined."""

import ctypes
import math
import os
import platform
import subprocess
import sys

import llvmlite.binding as llvm
import pytest
from shell import ENVIRONMENT

from crftool.kernels.runtime.linking import target_machine
from crftool.kernels.runtime.mapping import mapped

pytestmark = pytest.mark.skipif(
    (sys.platform, platform.machine()) != ("linux", "x86_64"), reason="LLVM links elsewhere"
)
# A table of addresses, aligned constants, and a function of the C library.
SOURCE = """
@odd = constant [3 x i8] c"abc"
@numbers = internal constant [2 x double] [double 1.5, double 2.5], align 256
@places = constant [2 x ptr] [ptr @numbers, ptr getelementptr (double, ptr @numbers, i64 1)]
declare double @exp(double)
define double @entry(i64 %which) nounwind {
  %place = getelementptr ptr, ptr @places, i64 %which
  %address = load ptr, ptr %place
  %number = load double, ptr %address
  %power = call double @exp(double %number)
  %result = fadd double %power, 0.25
  ret double %result
}
"""
LOADING = """
import sys
from crftool.kernels.runtime.loader import all_kernels
for kernel in all_kernels():
    kernel.load()
print("llvmlite.binding" in sys.modules)
"""


def code_of(source=SOURCE, machine=None):
    return (machine or target_machine()).emit_object(llvm.parse_assembly(source))


def test_code_finds_its_constants_and_the_c_library():
    entry = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int64)(mapped(code_of(), "entry"))
    assert [entry(0), entry(1)] == [math.exp(1.5) + 0.25, math.exp(2.5) + 0.25]
    assert mapped(code_of(), "numbers") % 256 == 0


def test_code_cannot_be_written_to():
    address = mapped(code_of(), "entry")
    with open("/proc/self/maps") as maps:
        ranges = [(*(int(x, 16) for x in line.split()[0].split("-")), line) for line in maps]
    assert [line.split()[1] for start, end, line in ranges if start <= address < end] == ["r-xp"]


@pytest.mark.parametrize(
    "source",
    [
        SOURCE.replace("@exp", "@no_such_function"),
        SOURCE.replace("@entry", "@another"),
        SOURCE.replace("internal constant", "global"),
        SOURCE + "@zeros = global [8 x i8] zeroinitializer",
    ],
    ids=["an unknown function", "no such symbol", "writable data", "data that are not in the file"],
)
def test_other_code_is_declined(source):
    assert mapped(code_of(source), "entry") is None


@pytest.mark.parametrize("system", ["x86_64-linux-gnu", "x86_64-apple-darwin", "x86_64-windows"])
def test_relative_addresses_and_other_formats_are_declined(system):
    target_machine()  # initialises LLVM
    machine = llvm.Target.from_triple(system).create_target_machine(codemodel="small", reloc="pic")
    source = SOURCE.replace("@places, i64", "@numbers, i64").replace("@places =", "; ")
    assert mapped(code_of(source, machine), "entry") is None


def test_code_for_another_processor_is_declined():
    code = code_of()
    assert mapped(code[:18] + (183).to_bytes(2, "little") + code[20:], "entry") is None  # AArch64


@pytest.mark.skipif(bool(os.environ.get("CRFTOOL_PLAIN_NUMBA")), reason="that needs LLVM")
def test_every_kernel_loads_without_llvm():
    said = subprocess.check_output([sys.executable, "-c", LOADING], env=ENVIRONMENT)
    assert said.strip() == b"False"
