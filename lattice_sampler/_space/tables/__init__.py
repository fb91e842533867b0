"""Tables of runs: read from the forms that users keep, and written back."""
