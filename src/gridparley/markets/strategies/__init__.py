"""How units bid in the wholesale market."""
