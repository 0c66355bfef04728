"""How a market quotes its deposits and swaps, and which market a curve's name stands for."""

import re
from dataclasses import dataclass
from typing import Literal

from pydantic import Field, field_validator

from marketdata.dates.periods import DAILY, Period
from marketdata.sections import CalendarName, DayCountName, Section, Tenor


@dataclass(frozen=True)
class Pillar:
    """One quote of a curve: a deposit rate, or a par swap rate."""

    tenor: Period
    swap: bool

    @classmethod
    def parse(cls, text: str) -> "Pillar":
        """Read a tenor. One in years, or beyond twelve months, is a swap: `12m` is a deposit and `1y` a swap."""
        tenor = Period.parse(text)
        return cls(tenor, text.strip().lower().endswith("y") or tenor.years > 1)


class Conventions(Section):
    """Quoting conventions; the defaults are those of dollar LIBOR."""

    style: Literal["libor", "overnight", "par_yield"] = "libor"
    calendar: CalendarName = "us+uk"
    spot_lag: int = Field(default=2, ge=0, le=5)
    deposit_day_count: DayCountName = "act/360"
    fixed_day_count: DayCountName = "30/360"
    fixed_every: Tenor = Period(6, "m")

    @field_validator("fixed_every")
    @classmethod
    def _divides_a_year(cls, period: Period) -> Period:
        if period.unit != "m" or 12 % period.count:
            raise ValueError("must divide a year, as 3m, 6m and 1y do")
        return period

    def pillar(self, text: str) -> Pillar:
        """An overnight swap of up to a year pays once, as a deposit does. Par yields have coupons after six months."""
        pillar = Pillar.parse(text)
        if self.style == "par_yield" and pillar.tenor.unit == "m":
            return Pillar(pillar.tenor, pillar.tenor.count > self.fixed_every.count)
        return pillar

    def starts_today(self, pillar: Pillar) -> bool:
        """The overnight fixing itself has no spot lag."""
        return self.style == "overnight" and pillar.tenor == DAILY


def _overnight(calendar: str, spot_lag: int, day_count: str) -> dict[str, object]:
    counts = {"deposit_day_count": day_count, "fixed_day_count": day_count}
    return {"style": "overnight", "calendar": calendar, "spot_lag": spot_lag, **counts, "fixed_every": "1y"}


CURRENCIES: dict[str, dict[str, object]] = {
    "usd": {},
    "eur": {"calendar": "target", "fixed_day_count": "30e/360", "fixed_every": "1y"},
    "gbp": {"calendar": "uk", "spot_lag": 0, "deposit_day_count": "act/365", "fixed_day_count": "act/365"},
}
OVERNIGHT = {
    "sofr": _overnight("sofr", 2, "act/360"),
    "estr": _overnight("target", 2, "act/360"),
    "sonia": _overnight("uk", 0, "act/365"),
    "tona": _overnight("tokyo", 2, "act/365"),
    "saron": _overnight("zurich", 2, "act/360"),
}
MARKETS = {
    **CURRENCIES,
    **OVERNIGHT,
    "treasury": {"style": "par_yield", "calendar": "sifma", "spot_lag": 0, "deposit_day_count": "act/365"},
}

# Other names, and the roots of tickers. Fed funds and EONIA swaps are quoted as SOFR's and ESTR's are.
_OTHER_NAMES = {
    "sofr": "usosfr sofrrate usdsrois usso fedfunds effr",
    "estr": "ester eeswe estron eurest eonia euswe",
    "sonia": "bpsws sonio",
    "tona": "tonar jyso mutkcalm",
    "saron": "sfsnt srfxon",
    "treasury": "ust treasuries tsy cmt dgs",
}
_MARKET_OF_WORD = {word: market for market, words in _OTHER_NAMES.items() for word in (market, *words.split())}
_OVERNIGHT_OF = {"usd": "sofr", "eur": "estr", "gbp": "sonia", "jpy": "tona", "chf": "saron"}
_CURRENCY_BEFORE_AN_INDEX = re.compile(rf"({'|'.join(_OVERNIGHT_OF)})(?=ois|{'|'.join(OVERNIGHT)})")  # as in `jpyois`
_OIS_WORDS = {"ois", "yois", "mois", "wois"}  # with a tenor's letter, as in `GBP5YOIS=`
_MONTH_LETTERS = "abcdefghijk"  # a ticker may end in one, for one to eleven months: `USOSFRC` is for three
_SHORTEST_ROOT = 4  # letters, of such a ticker


def market_named(name: str) -> str | None:
    """Find the market in a curve's name or a ticker. An index outranks a currency, so `usd_ois` is SOFR."""
    spaced = _CURRENCY_BEFORE_AN_INDEX.sub(r"\1 ", name.lower().replace("€", "e"))
    words = re.split(r"[^a-z]+", spaced)
    roots = [word[:-1] for word in words if len(word) > _SHORTEST_ROOT and word[-1] in _MONTH_LETTERS]
    markets = [_MARKET_OF_WORD[word] for word in words + roots if word in _MARKET_OF_WORD]
    if _OIS_WORDS.intersection(words):
        markets += [_OVERNIGHT_OF[word] for word in words if word in _OVERNIGHT_OF]
    markets += [word for word in words if word in CURRENCIES]
    return markets[0] if markets else None
