"""`Campaign.tell`: rows are parsed, placed in the schema, matched with runs, and merged."""
