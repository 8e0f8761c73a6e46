"""The daemon: broker link, clock, scheduler, metrics and web."""
