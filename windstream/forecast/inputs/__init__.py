"""From readings to features: buffers, censoring, the farm's layout and the wind across it."""
