"""Any finite average-cost MDP as a matrix: iteration, evaluation, regret and chain structure."""
