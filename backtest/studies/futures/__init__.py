"""The studies that only futures positions have: prices, risk, its validation, and performance."""
