"""One module a command, each with `main(args)`. Only the one that runs is imported."""
