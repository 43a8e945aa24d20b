"""The memory layout in which convolutions run fastest."""

import torch


def fast_layout(device: torch.device) -> torch.memory_format:
    """Channels last, except on Apple's GPUs, whose kernels mishandle it (pytorch#175189, #175190)."""
    return torch.contiguous_format if device.type == "mps" else torch.channels_last
