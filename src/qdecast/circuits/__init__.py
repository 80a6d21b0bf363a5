"""The one description of gates, ansätze and noise, which engine, devices and export all read."""
