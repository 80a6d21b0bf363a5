"""People's files and frames to clean series, and tables back to files."""
