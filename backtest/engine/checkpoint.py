"""Live lanes at the end of a date, in a form that can be saved and resumed."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from instruments.contract import Instrument
from instruments.state import State
from marketdata.dates.days import Day


@dataclass(frozen=True)
class Checkpoint:
    day: Day
    state: State

    def dumps(self) -> str:
        """Write JSON that restores every number exactly."""
        arrays = {
            name: {"type": array.dtype.name, "shape": array.shape, "values": array.ravel().tolist()}
            for name, array in self.state.arrays().items()
        }
        return json.dumps({"day": self.day, "state": arrays}, sort_keys=True)

    @classmethod
    def loads(cls, text: str, instrument: Instrument[Any]) -> "Checkpoint":
        saved = json.loads(text)
        arrays = {
            name: np.array(array["values"], dtype=array["type"]).reshape(array["shape"])
            for name, array in saved["state"].items()
        }
        return cls(saved["day"], type(instrument.open(arrays["issue"][:1]))(**arrays))
