"""Files and arrays to and from the matrices of an MDP."""
