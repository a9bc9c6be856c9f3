"""The wholesale market: day-ahead and real-time energy and reserves, at nodal prices."""
