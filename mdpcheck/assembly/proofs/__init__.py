"""Proofs about an instance in exact arithmetic, and their stand-alone checkers."""
