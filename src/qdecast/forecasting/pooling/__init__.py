"""Learning across related series, and from inputs that are known only up to the last row."""
