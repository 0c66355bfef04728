"""Joint models of commodity prices, after Borovkova et al., "Collateralized Commodity Obligations"."""
