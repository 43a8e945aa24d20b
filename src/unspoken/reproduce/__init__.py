"""The runs of each paper, its published figures, and ours beside them."""
