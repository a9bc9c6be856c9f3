"""Generators that learn their markups with a dynamic Bayesian network, and their yardsticks."""
