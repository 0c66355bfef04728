"""Index tranches as the market trades them: the kind `cdco` with `terms.convention = "isda"`."""
