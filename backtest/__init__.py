"""tranchelab's public Python API. It takes and returns pandas objects, and needs no database.

Names are imported on first use, which keeps the command line quick to start.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from backtest.version import __version__ as __version__

_NAMES = {
    "backtest.deals.deal": "Deal load_deal",
    "backtest.history.inputs": "read",
    "backtest.store.api": "Store",
    "backtest.studies.allocate": "Allocation allocate",
    "backtest.studies.calibrate": "Fit calibrate",
    "backtest.studies.cashflows": "CashFlows cashflows",
    "backtest.studies.hedge": "Hedge hedge",
    "backtest.studies.hedge_index": "IndexHedges",
    "backtest.studies.model_risk": "ModelRisk model_risk",
    "backtest.studies.price": "price",
    "backtest.studies.price_position": "PositionPrice",
    "backtest.studies.price_tranches": "TranchePrices",
    "backtest.studies.result": "Result",
    "backtest.studies.risk": "risk",
    "backtest.studies.risk_index": "IndexRisk",
    "backtest.studies.risk_positions": "PositionRisk",
    "backtest.studies.risk_tranches": "TrancheRisk",
    "backtest.studies.run": "Backtest run",
    "backtest.studies.simulate": "Simulation simulate",
    "backtest.studies.solve": "Solution solve",
    "backtest.studies.stress": "Stress stress",
    "backtest.studies.surveil": "Surveillance surveil",
    "backtest.studies.sweep": "Sweep sweep",
    "backtest.studies.validate": "validate",
    "backtest.studies.validate_ratings": "Validation",
    "backtest.studies.validate_var": "VarValidation",
    "backtest.workers.runner": "Runner",
    "marketdata.errors": "InputError",
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names.split()}

if TYPE_CHECKING:
    from backtest.deals.deal import Deal as Deal
    from backtest.deals.deal import load_deal as load_deal
    from backtest.history.inputs import read as read
    from backtest.store.api import Store as Store
    from backtest.studies.allocate import Allocation as Allocation
    from backtest.studies.allocate import allocate as allocate
    from backtest.studies.calibrate import Fit as Fit
    from backtest.studies.calibrate import calibrate as calibrate
    from backtest.studies.cashflows import CashFlows as CashFlows
    from backtest.studies.cashflows import cashflows as cashflows
    from backtest.studies.hedge import Hedge as Hedge
    from backtest.studies.hedge import hedge as hedge
    from backtest.studies.hedge_index import IndexHedges as IndexHedges
    from backtest.studies.model_risk import ModelRisk as ModelRisk
    from backtest.studies.model_risk import model_risk as model_risk
    from backtest.studies.price import price as price
    from backtest.studies.price_position import PositionPrice as PositionPrice
    from backtest.studies.price_tranches import TranchePrices as TranchePrices
    from backtest.studies.result import Result as Result
    from backtest.studies.risk import risk as risk
    from backtest.studies.risk_index import IndexRisk as IndexRisk
    from backtest.studies.risk_positions import PositionRisk as PositionRisk
    from backtest.studies.risk_tranches import TrancheRisk as TrancheRisk
    from backtest.studies.run import Backtest as Backtest
    from backtest.studies.run import run as run
    from backtest.studies.simulate import Simulation as Simulation
    from backtest.studies.simulate import simulate as simulate
    from backtest.studies.solve import Solution as Solution
    from backtest.studies.solve import solve as solve
    from backtest.studies.stress import Stress as Stress
    from backtest.studies.stress import stress as stress
    from backtest.studies.surveil import Surveillance as Surveillance
    from backtest.studies.surveil import surveil as surveil
    from backtest.studies.sweep import Sweep as Sweep
    from backtest.studies.sweep import sweep as sweep
    from backtest.studies.validate import validate as validate
    from backtest.studies.validate_ratings import Validation as Validation
    from backtest.studies.validate_var import VarValidation as VarValidation
    from backtest.workers.runner import Runner as Runner
    from marketdata.errors import InputError as InputError
else:  # hidden from a type checker, so that it catches a misspelt name
    __all__ = sorted(_HOMES)

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'backtest' has no attribute '{name}'")
        found = getattr(import_module(_HOMES[name]), name)
        if not isinstance(found, type):
            found = import_module("backtest.wording").for_python(found)
            found.__module__ = __name__  # where pickle looks for it
        globals()[name] = found
        return found

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
