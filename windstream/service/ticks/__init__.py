"""From the journal to the broker: one thread owns the engine, and stores, publishes and scores what it forecasts."""
