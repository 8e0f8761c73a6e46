"""Offline work: backtests, tuning and reports."""
