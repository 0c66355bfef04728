"""The studies. A module here serves every product, and a folder holds what serves one family alone."""
