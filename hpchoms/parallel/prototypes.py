"""Call a C function by keywords, with its arguments checked against its prototype.

    KERNEL void volumes(i64 dim, i64 nodes, const double points[nodes * dim], ...)

An array declared `[length]` must have that many entries in all, and one declared `[static length]` at least that
many, as in C. A length is made of earlier parameters, their entries (`rows[count]`), whole numbers and + - * /.
A plain pointer has no length to check. None passes NULL, unless the array is `static`.

`kernel.prepared(...)` checks the arguments once, and gives a function to call many times, with new doubles if need be.
"""

import ast
import ctypes
import operator
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

_COMMENT = re.compile(r"/\*.*?\*/|//[^\n]*", re.DOTALL)
_PROTOTYPE = re.compile(r"^KERNEL (\w+) (\w+)\((.*?)\)\s*\{", re.MULTILINE | re.DOTALL)
_PARAMETER = re.compile(r"(const )?(\w+) ?(\*)? ?(\w+)(?:\[(static )?(.*)\])?")
_SCALARS = {"void": None, "i64": ctypes.c_int64, "double": ctypes.c_double}
_ARRAYS = {
    "double": np.float64,
    "float": np.float32,
    "i32": np.int32,
    "i64": np.int64,
    "flag": np.bool_,
    "uint8_t": np.uint8,
    "int16_t": np.int16,
    "uint16_t": np.uint16,
}
_OPERATORS = {ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.floordiv}

Length = Callable[[Mapping[str, Any]], int]


@dataclass(frozen=True)
class _ArrayParameter:
    place: int
    name: str
    declaration: str
    dtype: np.dtype
    written: bool
    length: Length | None
    at_least: bool

    def fault(self, array: Any, arguments: Mapping[str, Any]) -> str | None:
        if array is None:
            return "None" if self.at_least else None
        if not isinstance(array, np.ndarray):
            return f"a {type(array).__name__}"
        if array.dtype != self.dtype:
            return f"an array of {array.dtype}"
        flags = array.flags
        if not flags.c_contiguous:
            return "an array that is not contiguous"
        if self.written and not flags.writeable:
            return "a read-only array"
        if self.length is not None:
            wanted = self.length(arguments)
            if array.size < wanted or (array.size > wanted and not self.at_least):
                return f"{array.size} entries in place of {wanted}"
        return None


def bind(library: ctypes.CDLL, source: str) -> dict[str, Callable[..., Any]]:
    """The functions marked KERNEL in the C text `source`, from which `library` was compiled."""
    return {
        name: _checked(library[name], result, parameters)
        for result, name, parameters in _PROTOTYPE.findall(_COMMENT.sub(" ", source))
    }


def _checked(function: Any, result: str, parameters: str) -> Callable[..., Any]:
    names, arrays = [], []
    types: list[Any] = []
    for place, (declaration, match) in enumerate(_declarations(parameters)):
        const, kind, star, name, static, size = match.groups()
        names.append(name)
        if star or size is not None:
            length = _length(ast.parse(size.strip(), mode="eval").body) if size else None
            dtype = np.dtype(_ARRAYS[kind])
            arrays.append(_ArrayParameter(place, name, declaration, dtype, not const, length, bool(static)))
            types.append(ctypes.c_void_p)
        else:
            types.append(_SCALARS[kind])
    function.restype, function.argtypes = _SCALARS[result], types
    expected = frozenset(names)

    def checked(arguments: Mapping[str, Any]) -> list[Any]:
        if arguments.keys() != expected:
            missing, unknown = sorted(expected - arguments.keys()), sorted(arguments.keys() - expected)
            raise TypeError(f"{function.__name__}: missing arguments {missing}, unknown arguments {unknown}")
        values = [arguments[name] for name in names]
        for parameter in arrays:
            array = values[parameter.place]
            if fault := parameter.fault(array, arguments):
                raise TypeError(f"{function.__name__}: {parameter.declaration} got {fault}")
            if array is not None:
                values[parameter.place] = _address(array)
        return values

    def call(*positional: Any, **arguments: Any) -> Any:
        if positional:
            raise TypeError(f"{function.__name__} takes keywords only: {', '.join(names)}")
        return function(*checked(arguments))

    def prepared(**arguments: Any) -> Callable[..., Any]:
        values = checked(arguments)
        places = {name: place for place, name in enumerate(names) if types[place] is ctypes.c_double}

        def again(**numbers: float) -> Any:
            arguments.update(numbers)  # which also keeps the arrays alive
            for name, number in numbers.items():
                values[places[name]] = number
            return function(*values)

        return again

    call.prepared = prepared  # type: ignore[attr-defined]
    return call


def _address(array: np.ndarray) -> int:
    if array.size and array.flags.writeable:  # several times quicker
        return ctypes.addressof(ctypes.c_char.from_buffer(array))
    return array.ctypes.data


def _declarations(parameters: str) -> Iterator[tuple[str, re.Match[str]]]:
    for parameter in parameters.split(","):
        declaration = " ".join(re.sub(r"\brestrict\b ?", "", parameter).split())
        match = _PARAMETER.fullmatch(declaration)
        if match is None:
            raise SyntaxError(f"a kernel cannot have the parameter {declaration!r}")
        yield declaration, match


def _length(node: ast.expr) -> Length:
    """A declared length as a function of the arguments."""
    match node:
        case ast.Constant(value=int(number)):
            return lambda arguments: number
        case ast.Name(id=name):
            return lambda arguments: int(arguments[name])
        case ast.Subscript(value=ast.Name(id=array), slice=index):
            place = _length(index)
            return lambda arguments: int(arguments[array].flat[place(arguments)])
        case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _OPERATORS:
            first, second, combine = _length(left), _length(right), _OPERATORS[type(sign)]
            return lambda arguments: combine(first(arguments), second(arguments))
    raise SyntaxError(f"a kernel's array cannot have the length {ast.unparse(node)!r}")
