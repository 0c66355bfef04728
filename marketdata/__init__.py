"""Series, file readers, calendars, curves, and the market models that simulate them."""
