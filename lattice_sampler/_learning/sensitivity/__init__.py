"""What each factor does to a fitted model: its Sobol indices and its main effect."""
