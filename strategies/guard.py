"""Run a user's sizing rule so that it cannot harm the instrument."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from marketdata.arrays import Floats
from marketdata.errors import InputError
from strategies.user_code import blamed_on


class GuardedTarget:
    """Gives the rule copies of the view's arrays, each with one row a lane, and takes back its answer and memory."""

    argument: str  # the view's name, for a message

    def __init__(self, rule: Any, reference: str) -> None:
        if not callable(getattr(rule, "target", None)):
            raise InputError(f"{reference} needs a method 'target(self, {self.argument})'.")
        self._rule, self._reference = rule, reference
        self.memory_slots = int(getattr(rule, "memory_slots", 0))

    def _ask(self, view: Any) -> Floats:
        members = {field.name: getattr(view, field.name) for field in fields(view)}
        arrays = {name: value for name, value in members.items() if isinstance(value, np.ndarray)}
        lanes = max(len(array) for array in arrays.values())
        one_row_a_lane = {name: array.repeat(lanes // len(array), axis=0) for name, array in arrays.items()}
        copy = replace(view, **one_row_a_lane)
        with blamed_on(self._reference):
            wanted = np.array(np.broadcast_to(self._rule.target(copy), (lanes,)), dtype=float)
            view.memory = np.array(np.broadcast_to(copy.memory, (lanes, self.memory_slots)), dtype=float)
        return wanted
