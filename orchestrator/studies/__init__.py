"""Questions that take many simulations: comparisons, sweeps, plans and the paper's figures."""
