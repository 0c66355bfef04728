"""A cash CDO's values at a horizon, for its risk, hedges and allocation."""
