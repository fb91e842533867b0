"""What every layer uses: checks, seeds, logging, threads, distances and the stored format."""
