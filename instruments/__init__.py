"""The instrument contract, and one module or sub-package a product."""
