"""Networks, power flow, violations and sensitivities. Nothing here knows a market."""
