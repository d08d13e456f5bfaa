"""The sections of the benchmark, one to a file."""
