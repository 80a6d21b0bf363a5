"""From series to fitted channels, forecasts, backtests and model files."""
