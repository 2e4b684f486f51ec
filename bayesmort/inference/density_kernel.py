"""A kernel and its constants, as a C function that the sampler's threads call without Python.

Through Python, the chains would queue for the interpreter lock at every gradient.
"""

import hashlib
from functools import cache
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.ccallback import CFunc
from numba.extending import intrinsic

from bayesmort.inference.kernel import cached, kernel

VECTOR = types.CPointer(types.float64)
_POINT = types.float64[::1]
_RESULT = types.Tuple([types.float64, _POINT])
# nutpie's: the size, the point, the gradient and the density to fill in, and the caller's data.
_SIGNATURE = (types.uint64, VECTOR, VECTOR, VECTOR, types.voidptr), types.int64
# nutpie takes a positive status as a divergent step.
_NOT_FINITE = 4
#: Far more words of eight bytes than the descriptors of any kernel's constants take.
ROOM = 2**11


class CompiledDensity:
    """`function(z, *constants)`, which gives a log density and its gradient.

    Attributes:
        callback: The C function.
        user_data: What it must be passed: the kernel and its constants, as compiled code sees them.
    """

    def __init__(self, function: Any, *constants: Any) -> None:
        self._function, self._constants = function, constants
        kinds = numba.typeof(constants)
        function.compile((_POINT, *kinds))
        compiled = function.overloads[_POINT, *kinds]
        assert compiled.signature.return_type == _RESULT
        address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
        self.callback = _callback(kinds)
        self.user_data = np.zeros(ROOM, np.uint64)
        _write(self.user_data.ctypes.data, (address, constants))

    def __call__(self, z: np.ndarray) -> tuple[float, np.ndarray]:
        return self._function(z, *self._constants)


@cache
def _callback(kinds: types.BaseTuple) -> CFunc:
    """It calls the kernel by its address: a call by name would compile the kernel once more."""
    stored, taken = types.Tuple([types.int64, kinds]), (_POINT, *kinds)

    @intrinsic
    def call(_: Any, point: Any, data: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            pointer = builder.bitcast(arguments[1], context.get_value_type(stored).as_pointer())
            address, constants = cgutils.unpack_tuple(builder, builder.load(pointer))
            values = arguments[0], *cgutils.unpack_tuple(builder, constants)
            convention = context.call_conv
            kind = convention.get_function_type(_RESULT, taken).as_pointer()
            function = builder.inttoptr(address, kind)
            status, result = convention.call_function(builder, function, _RESULT, taken, values)
            with builder.if_then(status.is_error):
                convention.return_status_propagate(builder, status)
            return result

        return _RESULT(point, data), generate

    def callback(size: int, point: Any, gradient: Any, density: Any, data: Any) -> int:
        density[0] = np.nan  # This stands if the kernel raises an error.
        value, slopes = call(numba.carray(point, size), data)  # type: ignore[call-arg]
        density[0] = total = value
        for i in range(size):
            gradient[i] = slopes[i]
            total += slopes[i]
        return 0 if np.isfinite(total) else _NOT_FINITE

    compiled = CFunc(callback, _SIGNATURE, {}, {"nopython": True})
    variant = hashlib.sha256(str(kinds).encode()).hexdigest()[:16]
    cached(compiled, callback, f"{__name__}.callback-{variant}").compile()
    return compiled


@intrinsic
def _store(_: Any, address: Any, constants: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        value = _borrowed(context, builder, constants, arguments[1])
        assert context.get_abi_sizeof(value.type) <= 8 * ROOM
        builder.store(value, builder.inttoptr(arguments[0], value.type.as_pointer()))
        return context.get_dummy_value()

    return types.none(address, constants), generate


def _borrowed(context: Any, builder: Any, kind: types.Type, value: Any) -> Any:
    """`value` with arrays that own nothing, so that threads share no reference count."""
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        array.meminfo, array.parent = array.meminfo.type(None), array.parent.type(None)
        return array._getvalue()
    if isinstance(kind, types.BaseTuple):
        parts = [
            _borrowed(context, builder, part, builder.extract_value(value, i))
            for i, part in enumerate(kind)
        ]
        return context.make_tuple(builder, kind, parts)
    return value


@kernel
def _write(address: int, constants: tuple[Any, ...]) -> None:
    _store(address, constants)  # type: ignore[call-arg]
