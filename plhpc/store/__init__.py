"""What a run leaves behind, in memory or in a run directory, and the format of that directory."""
