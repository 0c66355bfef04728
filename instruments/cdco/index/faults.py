"""What can be wrong with a curve of base correlations."""

from typing import NamedTuple

from marketdata.notices import Notice


class CurveFault(NamedTuple):
    """A replay lists a fault among its events, a price warns of it, and an error may give it as a reason."""

    code: str
    clause: str  # in lower case and with no full stop, so that it can end a longer sentence
    tranche: str = ""

    def notice(self) -> Notice:
        return Notice(self.code, f"{self.clause[0].upper()}{self.clause[1:]}.", self.tranche)

    def notice_on(self, date: str) -> Notice:
        return Notice(self.code, f"On {date}, {self.clause}.", self.tranche)
