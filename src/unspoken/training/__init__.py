"""One fold's training from its config, and the checkpoint that it leaves."""
