"""The studies, by the names that stored runs give them. A name never changes, though its module may move."""

from collections.abc import Callable
from pkgutil import resolve_name
from typing import NamedTuple

from backtest.studies.result import Result
from marketdata.errors import InputError


class _Study(NamedTuple):
    """Two places under `backtest`. Each is imported only when it is wanted."""

    result: str
    function: str  # which takes a stored run's arguments


_STUDIES = {
    "allocate": _Study("studies.cash_cdo.allocate:Allocation", "studies.cash_cdo.allocate:allocate"),
    "calibrate": _Study("studies.layouts.calibrate:Fit", "studies.calibrate:calibrate"),
    "cashflows": _Study("studies.cash_cdo.cashflows_result:CashFlows", "studies.cash_cdo.cashflows:cashflows"),
    "hedge": _Study("studies.cash_cdo.hedge:Hedge", "studies.hedge:hedge"),
    "hedge_index": _Study("studies.index_tranches.hedge:IndexHedges", "studies.hedge:hedge"),
    "model_risk": _Study("studies.layouts.model_risk:ModelRisk", "studies.model_risk:model_risk"),
    "price_position": _Study("studies.futures.price:PositionPrice", "studies.price:price"),
    "price_tranches": _Study("studies.price_tranches:TranchePrices", "studies.price:price"),
    "risk_index": _Study("studies.index_tranches.risk:IndexRisk", "studies.risk:risk"),
    "risk_positions": _Study("studies.futures.risk:PositionRisk", "studies.risk:risk"),
    "risk_tranches": _Study("studies.cash_cdo.risk:TrancheRisk", "studies.risk:risk"),
    "run": _Study("studies.layouts.run:Backtest", "studies.run:run"),
    "simulate": _Study("studies.layouts.simulate:Simulation", "studies.simulate:simulate"),
    "solve": _Study("studies.layouts.solve:Solution", "studies.solve:solve"),
    "stress": _Study("studies.layouts.stress:Stress", "studies.stress:stress"),
    "surveil": _Study("surveillance.surveil:Surveillance", "surveillance.surveil:surveil"),
    "sweep": _Study("studies.layouts.sweep:Sweep", "studies.sweep:sweep"),
    "validate_ratings": _Study("studies.layouts.validate:Validation", "studies.validate:validate"),
    "validate_var": _Study("studies.futures.validate:VarValidation", "studies.validate:validate"),
}


def stored_name(result: Result) -> str:
    place = f"{type(result).__module__}:{type(result).__name__}"
    names = {f"backtest.{study.result}": name for name, study in _STUDIES.items()}
    return names[place]


def result_type(name: str) -> type[Result]:
    return resolve_name(f"backtest.{_study(name).result}")


def study_function(name: str) -> Callable[..., Result]:
    return resolve_name(f"backtest.{_study(name).function}")


def _study(name: str) -> _Study:
    if name not in _STUDIES:
        raise InputError(f"this version of tranchelab has no study called '{name}'. Upgrade it.")
    return _STUDIES[name]
