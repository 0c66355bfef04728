"""The collateralised debt-commodity obligation of Chang, Wang and Shyu. With no commodities it is a synthetic CDO.

`note.py` has the rules that all synthetic tranches share. `paper/` and `index/` each add one set of conventions.
"""

from typing import Any

from instruments.cdco.index.note import IndexTranches
from instruments.cdco.note import SyntheticTranches
from instruments.cdco.paper.note import Cdco
from instruments.cdco.terms import CdcoTerms
from instruments.contract import Instrument

_BY_CONVENTION: dict[str, type[Instrument[Any]]] = {"paper": Cdco, "isda": IndexTranches}


class _EitherConvention(SyntheticTranches[Any]):
    """The kind `cdco` while its tables are read. `terms.convention` then chooses the class that is built."""

    @classmethod
    def variant(cls, terms: CdcoTerms) -> type[Instrument[Any]]:
        return _BY_CONVENTION[terms.convention]


KINDS = {"cdco": _EitherConvention}
