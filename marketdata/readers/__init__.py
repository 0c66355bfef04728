"""Readers that turn users' files into series."""
