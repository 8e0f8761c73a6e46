"""Payloads and files in, checked readings out."""
