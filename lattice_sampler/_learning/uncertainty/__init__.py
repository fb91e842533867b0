"""What a model says when its factors are random: distributions, rare events and posteriors."""
