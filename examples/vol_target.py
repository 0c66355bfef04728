"""A CPDO leverage rule that aims at a steady volatility of the NAV. Its deal file is vol_target.toml."""

import numpy as np

from backtest.extend import Floats, NoteView


class VolTarget:
    memory_slots = 3  # the last spread, the years that were then left, and the variance of log spreads

    def __init__(self, volatility: float = 0.10, first_guess: float = 0.35, half_life: float = 0.5) -> None:
        self.volatility, self.first_guess, self.half_life = volatility, first_guess, half_life

    def target(self, note: NoteView) -> Floats:
        last_spread, last_years_left, variance = note.memory.T
        at_issue = last_spread == 0
        elapsed = np.where(at_issue, 1.0, np.maximum(last_years_left - note.years_left, 1 / 365))
        move = np.log(note.spread / np.where(at_issue, note.spread, last_spread))
        kept = 0.5 ** (elapsed / self.half_life)
        variance = np.where(at_issue, self.first_guess**2, kept * variance + (1 - kept) * move**2 / elapsed)
        note.memory = np.column_stack([note.spread, note.years_left, variance])
        return self.volatility / (np.sqrt(variance) * note.spread * note.annuity)
