"""The engine and its members: no I/O, no clock, no threads of their own."""
