"""The version that every run is stamped with."""

__version__ = "0.3.0"
