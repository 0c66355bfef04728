"""Units of series. Rates and spreads become fractions here and nowhere else."""

import re

RATE_UNITS = {"fraction": 1.0, "%": 1e-2, "bp": 1e-4}

_SPELLINGS = {
    "percent": "%",
    "per cent": "%",
    "pct": "%",
    "bps": "bp",
    "basis points": "bp",
    "decimal": "fraction",
}


def tidy_unit(unit: str) -> str:
    """Give the standard spelling of a rate's unit. Any other unit stays as written; unknown is empty."""
    word = unit.strip().lower()
    return _SPELLINGS.get(word, word if word in RATE_UNITS else unit.strip())


def split_unit(heading: str) -> tuple[str, str]:
    """Split a heading such as `oas_a (bp)` into its name and its unit."""
    match = re.fullmatch(r"(.+?)\s*\(([^()]*)\)", heading.strip())
    return (match[1], tidy_unit(match[2])) if match else (heading.strip(), "")
