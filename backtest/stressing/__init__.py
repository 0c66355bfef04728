"""A live deal in shocked markets, for `stress` and for the reverse stress of a surveillance."""
