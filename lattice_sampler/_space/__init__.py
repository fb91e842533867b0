"""The path under which format 1 pickled `Categorical`. Nothing else lives here."""
