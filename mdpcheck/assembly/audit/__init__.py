"""The paper's printed tables, recomputed."""
