"""Pictures of a forecast: a Matplotlib figure and a web page."""
