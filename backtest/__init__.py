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
    "backtest.studies.cash_cdo.allocate": "Allocation allocate",
    "backtest.studies.calibrate": "calibrate",
    "backtest.studies.layouts.calibrate": "Fit",
    "backtest.studies.cash_cdo.cashflows": "cashflows",
    "backtest.studies.cash_cdo.cashflows_result": "CashFlows",
    "backtest.studies.cash_cdo.hedge": "Hedge",
    "backtest.studies.hedge": "hedge",
    "backtest.studies.index_tranches.hedge": "IndexHedges",
    "backtest.studies.model_risk": "model_risk",
    "backtest.studies.layouts.model_risk": "ModelRisk",
    "backtest.studies.price": "price",
    "backtest.studies.futures.price": "PositionPrice",
    "backtest.studies.price_tranches": "TranchePrices",
    "backtest.studies.result": "Result",
    "backtest.studies.risk": "risk",
    "backtest.studies.index_tranches.risk": "IndexRisk",
    "backtest.studies.futures.risk": "PositionRisk",
    "backtest.studies.cash_cdo.risk": "TrancheRisk",
    "backtest.studies.run": "run",
    "backtest.studies.layouts.run": "Backtest",
    "backtest.studies.simulate": "simulate",
    "backtest.studies.layouts.simulate": "Simulation",
    "backtest.studies.solve": "solve",
    "backtest.studies.layouts.solve": "Solution",
    "backtest.studies.stress": "stress",
    "backtest.studies.layouts.stress": "Stress",
    "backtest.surveillance.surveil": "Surveillance surveil",
    "backtest.studies.sweep": "sweep",
    "backtest.studies.layouts.sweep": "Sweep",
    "backtest.studies.validate": "validate",
    "backtest.studies.layouts.validate": "Validation",
    "backtest.studies.futures.validate": "VarValidation",
    "backtest.surveillance.job": "Night nightly",
    "backtest.workers.runner": "Runner",
    "marketdata.errors": "InputError",
}
_NO_STUDIES = ("load_deal", "nightly", "read")  # the other functions all take a deal, and give a `Result`
_HOMES = {name: module for module, names in _NAMES.items() for name in names.split()}

if TYPE_CHECKING:
    from backtest.deals.deal import Deal as Deal
    from backtest.deals.deal import load_deal as load_deal
    from backtest.history.inputs import read as read
    from backtest.store.api import Store as Store
    from backtest.studies.calibrate import calibrate as calibrate
    from backtest.studies.cash_cdo.allocate import Allocation as Allocation
    from backtest.studies.cash_cdo.allocate import allocate as allocate
    from backtest.studies.cash_cdo.cashflows import cashflows as cashflows
    from backtest.studies.cash_cdo.cashflows_result import CashFlows as CashFlows
    from backtest.studies.cash_cdo.hedge import Hedge as Hedge
    from backtest.studies.cash_cdo.risk import TrancheRisk as TrancheRisk
    from backtest.studies.futures.price import PositionPrice as PositionPrice
    from backtest.studies.futures.risk import PositionRisk as PositionRisk
    from backtest.studies.futures.validate import VarValidation as VarValidation
    from backtest.studies.hedge import hedge as hedge
    from backtest.studies.index_tranches.hedge import IndexHedges as IndexHedges
    from backtest.studies.index_tranches.risk import IndexRisk as IndexRisk
    from backtest.studies.layouts.calibrate import Fit as Fit
    from backtest.studies.layouts.model_risk import ModelRisk as ModelRisk
    from backtest.studies.layouts.run import Backtest as Backtest
    from backtest.studies.layouts.simulate import Simulation as Simulation
    from backtest.studies.layouts.solve import Solution as Solution
    from backtest.studies.layouts.stress import Stress as Stress
    from backtest.studies.layouts.sweep import Sweep as Sweep
    from backtest.studies.layouts.validate import Validation as Validation
    from backtest.studies.model_risk import model_risk as model_risk
    from backtest.studies.price import price as price
    from backtest.studies.price_tranches import TranchePrices as TranchePrices
    from backtest.studies.result import Result as Result
    from backtest.studies.risk import risk as risk
    from backtest.studies.run import run as run
    from backtest.studies.simulate import simulate as simulate
    from backtest.studies.solve import solve as solve
    from backtest.studies.stress import stress as stress
    from backtest.studies.sweep import sweep as sweep
    from backtest.studies.validate import validate as validate
    from backtest.surveillance.job import Night as Night
    from backtest.surveillance.job import nightly as nightly
    from backtest.surveillance.surveil import Surveillance as Surveillance
    from backtest.surveillance.surveil import surveil as surveil
    from backtest.workers.runner import Runner as Runner
    from marketdata.errors import InputError as InputError
else:  # hidden from a type checker, so that it catches a misspelt name
    __all__ = sorted(_HOMES)

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'backtest' has no attribute '{name}'")
        found = getattr(import_module(_HOMES[name]), name)
        if not isinstance(found, type):
            if name not in _NO_STUDIES:
                found = import_module("backtest.studies.idle_keys").with_idle_keys_named(found)
            found = import_module("backtest.workers.threads").on_one_thread(found)
            found = import_module("backtest.arguments").for_python(found)
            found.__module__ = __name__  # where pickle looks for it
        globals()[name] = found
        return found

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
