"""The run folder, its jobs, and the executors that work through them."""
