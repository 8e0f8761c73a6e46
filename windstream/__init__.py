"""Short-term wind power forecasts for each turbine and the farm."""
