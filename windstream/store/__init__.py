"""SQLite: readings, forecasts and snapshots."""
