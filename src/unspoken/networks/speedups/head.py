"""The gradients of an `MLP` written out, since autograd's bookkeeping takes longer than so small a network."""

import torch
from torch import Tensor, nn

from unspoken.networks.generic import MLP
from unspoken.networks.speedups.dropout import dropout_mask


class HeadGradients:
    """Calling it on a batch sets each parameter's `grad` as `loss.backward()` would, and returns the cross-entropy.

    It draws the same dropout masks and rounds at the same places as the MLP's own forward passes.
    """

    def __init__(self, head: MLP, label_smoothing: float, in_bfloat16: bool) -> None:
        self._layers = [(layer.weight, layer.bias) for layer in head.modules() if isinstance(layer, nn.Linear)]
        self._dropouts = [layer.p for layer in head.modules() if isinstance(layer, nn.Dropout)]
        self._smoothing, self._dtype = label_smoothing, torch.bfloat16 if in_bfloat16 else torch.float32
        # The first layer's tensors are large enough that new ones would push the others out of the processor's cache.
        first = self._layers[0][0].detach()
        self._rounded, self._gradient = torch.empty_like(first, dtype=self._dtype), torch.empty_like(first)

    @torch.inference_mode()
    def __call__(self, inputs: Tensor, labels: Tensor) -> Tensor:
        (first_weight, first_bias), *later = self._layers
        inputs = inputs.flatten(1).to(self._dtype)
        is_rounded = self._dtype != first_weight.dtype
        values = inputs.mm((self._rounded.copy_(first_weight) if is_rounded else first_weight).T) + first_bias
        hidden = []
        for (weight, bias), probability in zip(later, self._dropouts, strict=True):
            slopes = dropout_mask(values, probability).mul_(values.relu_().sign())
            hidden.append((values.mul_(slopes), slopes))
            values = torch.addmm(bias, values, weight.T)

        log_probabilities = values.log_softmax(dim=1)
        n, n_classes = values.shape
        share = self._smoothing / n_classes
        targets = torch.full_like(values, share / n).scatter_(1, labels[:, None], (1 - self._smoothing + share) / n)
        errors = torch._log_softmax_backward_data(targets.neg_(), log_probabilities, 1, values.dtype)
        for (weight, bias), (values, slopes) in zip(later[::-1], hidden[::-1], strict=True):
            weight.grad, bias.grad = errors.T.mm(values), errors.sum(dim=0)
            errors = errors.mm(weight).mul_(slopes)
        torch.mm(errors.to(self._dtype).T, inputs, out=self._rounded if is_rounded else self._gradient)
        first_weight.grad = self._gradient.copy_(self._rounded) if is_rounded else self._gradient
        first_bias.grad = errors.sum(dim=0)
        return targets.flatten().dot(log_probabilities.flatten())
