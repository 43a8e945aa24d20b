"""Plain functions on arrays. They know nothing of Lightning, files or labels."""

from unspoken.features.connectivity import connectivity_images

__all__ = ["connectivity_images"]
