"""The space of a study: its factors, the tables that hold its runs, and its feasible region."""
