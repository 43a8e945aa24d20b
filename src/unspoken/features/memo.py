"""Remembers recent results of costly functions of tensors, in this process only.

Permutation tests and fine-tuning strategies refit on the same trials again and again; the label-free part of
each fit, such as a Riemannian mean, is the same every time.
"""

from collections import OrderedDict
from collections.abc import Callable

from torch import Tensor

from unspoken.cache import fingerprint

_LIMIT_BYTES = 256 * 2**20
_LIMIT_COUNT = 256
_recent: OrderedDict[tuple[object, str], Tensor] = OrderedDict()


def memoised(function: Callable[..., Tensor], *arguments: object) -> Tensor:
    """`function(*arguments)`. The result is shared: do not write to it."""
    content = (item.detach().cpu().numpy() if isinstance(item, Tensor) else item for item in arguments)
    key = (function, fingerprint(*content))
    if key not in _recent:
        _recent[key] = function(*arguments)
    _recent.move_to_end(key)
    result = _recent[key]
    while len(_recent) > _LIMIT_COUNT or sum(tensor.nbytes for tensor in _recent.values()) > _LIMIT_BYTES:
        _recent.popitem(last=False)
    return result
