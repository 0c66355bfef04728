"""Discount curves and their bootstrap."""
