"""Nash bargaining: the problem, its central and distributed solvers, and the mechanism."""
