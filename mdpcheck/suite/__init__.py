"""Many instances of any model: defining, running and storing grids of them, and searching for counterexamples."""
