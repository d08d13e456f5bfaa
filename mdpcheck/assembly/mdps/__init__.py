"""The matrix-free full and reduced MDPs: their bounds, their compiled sweep and their exports."""
