"""All that is about the paper's two-supplier assembly system."""
