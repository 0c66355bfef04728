"""tranchelab's public Python API. It takes and returns pandas objects, and needs no database.

Names are imported on first use, which keeps the command line quick to start.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"

if TYPE_CHECKING:
    from backtest.deals.deal import load_deal as load_deal
    from backtest.inputs import read as read
    from backtest.runner import Runner as Runner
    from backtest.studies.allocate import allocate as allocate
    from backtest.studies.calibrate import calibrate as calibrate
    from backtest.studies.hedge import hedge as hedge
    from backtest.studies.model_risk import model_risk as model_risk
    from backtest.studies.price import price as price
    from backtest.studies.risk import risk as risk
    from backtest.studies.run import run as run
    from backtest.studies.simulate import simulate as simulate
    from backtest.studies.solve import solve as solve
    from backtest.studies.stress import stress as stress
    from backtest.studies.surveil import surveil as surveil
    from backtest.studies.sweep import sweep as sweep
    from backtest.studies.validate import validate as validate
    from marketdata.errors import InputError as InputError

_STUDIES = "run simulate surveil sweep solve calibrate stress validate model_risk price risk hedge allocate"
_HOMES = {
    "InputError": "marketdata.errors",
    "Runner": "backtest.runner",
    "load_deal": "backtest.deals.deal",
    "read": "backtest.inputs",
} | {study: f"backtest.studies.{study}" for study in _STUDIES.split()}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'backtest' has no attribute '{name}'")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
