"""Any finite average-cost MDP: iteration, evaluation, regret, chain structure and file formats."""
