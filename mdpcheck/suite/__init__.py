"""Grids of instances: defining, running and storing them, searching for counterexamples, and the audit."""
