"""The public functions. Each takes an Instance, a Model or a matrix, and hands it to the layers that know its kind.

What loads the compiler is imported inside them, after the arguments have been checked, so that a refusal is quick.
"""
