"""Loads a kernel's object code without LLVM, whose library takes much of a short run to load.

LLVM's code for x86-64 in ELF refers to everything by whole addresses, so it needs only those filled
in. The layouts here are those of the System V ABI. Any other object is left to `linking`.
"""

from __future__ import annotations

import ctypes
import functools
import mmap
import struct
import sys
from collections import namedtuple
from collections.abc import Iterator

_Section = namedtuple("_Section", "name kind flags address offset size link info alignment entry")
_Symbol = namedtuple("_Symbol", "name info other section value size")
_HEADER = struct.Struct("<6s10xHH20xQ12xH")
_EXPECTED = b"\x7fELF\2\1", 1, 62  # 64 bits and little-endian, relocatable, for x86-64
_SECTION, _SYMBOL, _RELOCATION = "<IIQQQQIIQQ", "<IBBHQQ", "<QIIq"
_PROGBITS, _SYMTAB, _RELA = 1, 2, 4  # kinds of section
_WRITE, _ALLOC = 1, 2  # their flags
_UNDEFINED = 0  # the section of a symbol that the C library has
_R_X86_64_64 = 1


def mapped(code: bytes, symbol: str) -> int | None:
    """The symbol's address, or None if this cannot load the code. It stays until the exit."""
    magic, kind, machine, table, count = _HEADER.unpack_from(code)
    if sys.platform != "linux" or (magic, kind, machine) != _EXPECTED:
        return None
    headers = code[table:][: count * struct.calcsize(_SECTION)]
    sections = [_Section(*fields) for fields in struct.iter_unpack(_SECTION, headers)]
    size = sum(one.size + one.alignment for one in sections if one.flags & _ALLOC)
    library, private = _c_library(), mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS
    # Python's own `mmap` would be closed at the exit, while a daemon thread may be in a kernel.
    if (start := library.mmap(None, size, mmap.PROT_READ | mmap.PROT_WRITE, private, -1, 0)) == -1:
        return None
    try:
        address = _fill(start, code, sections)[symbol]
        if library.mprotect(start, size, mmap.PROT_READ | mmap.PROT_EXEC) == 0:
            return address
    except (LookupError, NotImplementedError):
        pass
    library.munmap(start, size)
    return None


def _fill(at: int, code: bytes, sections: list[_Section]) -> dict[str, int]:
    """Copies the code and its constants there, and gives the addresses of its symbols."""

    def content(section: _Section) -> bytes:
        return code[section.offset : section.offset + section.size]

    def of_kind(kind: int) -> Iterator[_Section]:
        return (section for section in sections if section.kind == kind)

    places = {}
    for number, section in enumerate(sections):
        if section.flags & _ALLOC:
            if section.kind != _PROGBITS or section.flags & _WRITE:
                raise NotImplementedError
            places[number] = at = at + -at % max(section.alignment, 1)
            ctypes.memmove(at, content(section), section.size)
            at += section.size

    table = next(of_kind(_SYMTAB))
    symbols = [_Symbol(*fields) for fields in struct.iter_unpack(_SYMBOL, content(table))]
    names = content(sections[table.link])

    def name_of(symbol: _Symbol) -> str:
        return names[symbol.name : names.index(0, symbol.name)].decode()

    def address_of(symbol: _Symbol) -> int:
        if symbol.section != _UNDEFINED:
            return places[symbol.section] + symbol.value
        if not (function := getattr(_c_library(), name_of(symbol), None)):
            raise LookupError
        return ctypes.cast(function, ctypes.c_void_p).value or 0

    for section in of_kind(_RELA):
        for offset, kind, number, addend in struct.iter_unpack(_RELOCATION, content(section)):
            if kind != _R_X86_64_64:
                raise NotImplementedError
            word = ctypes.c_uint64.from_address(places[section.info] + offset)
            word.value = address_of(symbols[number]) + addend
    return {name_of(one): address_of(one) for one in symbols if one.section in places}


@functools.cache
def _c_library() -> ctypes.CDLL:
    library, place = ctypes.CDLL(None), (ctypes.c_void_p, ctypes.c_size_t)
    library.mmap.argtypes = *place, ctypes.c_int, ctypes.c_int, ctypes.c_int, ctypes.c_long
    library.mmap.restype = ctypes.c_ssize_t
    library.mprotect.argtypes, library.munmap.argtypes = (*place, ctypes.c_int), place
    return library
