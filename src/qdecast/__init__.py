"""Long-horizon time-series forecasting with shallow quantum circuits."""
