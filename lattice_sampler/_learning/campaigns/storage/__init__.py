"""Where the runs of a campaign are kept: in memory, and in an append-only file."""
