"""A check of MATLAB's files before SciPy reads them.

SciPy's compiled reader trusts the types and sizes that a file states. One wrong byte
can make it crash Python or ask for gigabytes.
"""

import math
import struct
import zlib
from collections.abc import Iterator

_HEADER = 128  # bytes
_MATRIX = 14
_COMPRESSED = 15
# The bytes of one value of each type of element; the last three are Unicode.
_SIZES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 4, 9: 8, 12: 8, 13: 8}
_SIZES |= {16: 1, 17: 2, 18: 4}
# The classes of matrices
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE = range(1, 6)
_NUMERIC = range(6, 16)
_FUNCTION = 16
_OPAQUE = 17
_COMPLEX = 0x800  # a flag


def check_matlab(content: bytes) -> None:
    """Raise a ValueError unless the parts of a version 5 to 7 file fit together."""
    if 0 in content[:4]:  # version 4, which SciPy reads in Python
        return
    order = "<" if content[_HEADER - 2 : _HEADER] == b"IM" else ">"
    for kind, body in _elements(memoryview(content)[_HEADER:], order):
        if kind == _COMPRESSED:
            # Some versions of MATLAB leave the end of the stream unmarked.
            packed = memoryview(zlib.decompressobj().decompress(body))
            kind, body = next(_elements(packed, order), (0, packed))
        _require(kind == _MATRIX)
        _check_matrix(body, order)


def _require(condition: bool) -> None:
    if not condition:
        raise ValueError("the sizes and types of its parts do not fit together")


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """Give the type and the bytes of each element."""
    start = 0
    while start < len(data):
        _require(start + 8 <= len(data))
        kind, size = struct.unpack_from(f"{order}II", data, start)
        if small := kind >> 16:  # up to four bytes share the tag's eight
            _require(small <= 4)
            yield kind & 0xFFFF, data[start + 4 : start + 4 + small]
            start += 8
            continue
        _require(start + 8 + size <= len(data))
        yield kind, data[start + 8 : start + 8 + size]
        start += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _check_matrix(data: memoryview, order: str) -> None:
    """Check flags, shape and name, and then the values or the matrices inside."""
    if not data:  # an empty cell
        return
    parts = list(_elements(data, order))
    plain = [(kind, body) for kind, body in parts if kind != _MATRIX]
    inner = [body for _, body in parts[len(plain) :]]
    _require(all(kind in _SIZES for kind, _ in parts[: len(plain)]))
    _require(len(plain) >= 3 and len(plain[0][1]) == 8)
    for body in inner:
        _check_matrix(body, order)
    (flags,) = struct.unpack_from(f"{order}I", plain[0][1])
    matrix_class = flags & 0xFF
    if matrix_class in (_FUNCTION, _OPAQUE):
        _require(len(inner) == 1 and len(plain) == 3 + (matrix_class == _OPAQUE))
        return
    shape = struct.unpack_from(f"{order}{len(plain[1][1]) // 4}i", plain[1][1])
    _require(len(shape) > 0 and min(shape) >= 0)
    size = math.prod(shape)
    counts = [len(body) // _SIZES[kind] for kind, body in plain[3:]]
    n_parts = 2 if flags & _COMPLEX else 1
    if matrix_class in _NUMERIC:
        _require(counts == [size] * n_parts and not inner)
    elif matrix_class == _SPARSE:  # rows and column starts come before the values
        _require(len(counts) == 2 + n_parts and not inner)
    elif matrix_class == _CHAR:  # blanks may be left out
        _require(len(counts) == 1 and not inner)
        _require(max(size, *shape) <= max(counts[0], 2**16))
    elif matrix_class == _CELL:
        _require(not counts and len(inner) == size)
    else:
        _require(matrix_class in (_STRUCT, _OBJECT))
        _require(
            len(counts) == 2 + (matrix_class == _OBJECT) and len(plain[-2][1]) == 4
        )
        (name_length,) = struct.unpack(f"{order}i", plain[-2][1])
        _require(name_length > 0 and size <= max(len(inner), 2**16))
        _require(len(inner) == size * (len(plain[-1][1]) // name_length))
