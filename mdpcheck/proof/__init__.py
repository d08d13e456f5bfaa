"""Claims, verdicts, certificates and cross-checks for the assembly system."""
