"""The QDE, its parameters and its recurrence."""
