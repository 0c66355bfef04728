"""Market models: feeds that draw what history would have supplied."""
