"""Find a study by the name that a stored run gives it. Nothing else looks a study up."""

from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec

from backtest.studies.result import Result
from marketdata.errors import InputError


def result_type(study: str) -> type[Result]:
    if study.isidentifier() and find_spec(module := f"backtest.studies.{study}"):
        import_module(module)
    for kind in Result.__subclasses__():
        if kind.study() == study:
            return kind
    raise InputError(f"this version of tranchelab has no study called '{study}'. Upgrade it.")


def study_function(study: str) -> Callable[..., Result]:
    """Give the public function that takes the run's arguments."""
    name = result_type(study).kind.replace("-", "_")
    return getattr(import_module(f"backtest.studies.{name}"), name)
