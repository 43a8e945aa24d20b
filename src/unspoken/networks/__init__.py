"""Plain `nn.Module`s with named layer groups."""
