"""The seeded search that derives the catalogue. Only maintainers run it."""
