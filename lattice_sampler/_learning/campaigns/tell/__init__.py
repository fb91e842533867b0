"""`Campaign.tell`: parse the tables of a user into rows, and merge the rows into runs."""
