"""Remembers recent results of costly functions of tensors, in this process only.

Permutation tests and fine-tuning strategies refit on the same trials again and again; the label-free part of
each fit, such as a Riemannian mean, is the same every time.
"""

from collections import OrderedDict
from collections.abc import Callable

from torch import Tensor
from xxhash import xxh3_128_digest

_LIMIT_BYTES = 512 * 2**20
_LIMIT_COUNT = 256
_recent: OrderedDict[tuple[object, ...], Tensor] = OrderedDict()


def memoised(function: Callable[..., Tensor], *arguments: object) -> Tensor:
    """`function(*arguments)`. The result is shared: do not write to it."""
    key = (function, *map(_identity, arguments))
    if key not in _recent:
        _recent[key] = function(*arguments)
    _recent.move_to_end(key)
    result = _recent[key]
    while len(_recent) > _LIMIT_COUNT or sum(tensor.nbytes for tensor in _recent.values()) > _LIMIT_BYTES:
        _recent.popitem(last=False)
    return result


def _identity(argument: object) -> object:
    """A cryptographic hash would take longer than the rest of a refit."""
    if not isinstance(argument, Tensor):
        return argument
    content = argument.detach().cpu().contiguous().numpy()
    return argument.shape, argument.dtype, argument.device, xxh3_128_digest(content.data)
