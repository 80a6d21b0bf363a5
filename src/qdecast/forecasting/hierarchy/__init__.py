"""Totals of series, nested or crossed, and forecasts that add up to them."""
