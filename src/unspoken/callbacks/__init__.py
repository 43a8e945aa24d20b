"""Lightning callbacks, which `runs.training` adds as the config asks."""
