"""Many instances of the assembly system: grids of them, and random families to search."""
