"""A language for the priority of payments in a securitisation.

The names here, and those that `indenture.analytics`, `indenture.verify` and `indenture.report`
export, are the public interface. Everything else can change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from indenture.api.deal import Deal, example_deals, load, parse
from indenture.dsl.diagnostics import Diagnostic, InputError
from indenture.runtime.flows import Flows

if TYPE_CHECKING:
    from indenture.api.books import simulate_book
    from indenture.api.model import Model
    from indenture.runtime.results import Book, Estimate, Gradient, Grid, Simulation

__version__ = "0.2.0"
__all__ = [
    "Book",
    "Deal",
    "Diagnostic",
    "Estimate",
    "Flows",
    "Gradient",
    "Grid",
    "InputError",
    "Model",
    "Simulation",
    "example_deals",
    "load",
    "parse",
    "simulate_book",
]
_MODULES = {"Model": "api.model", "simulate_book": "api.books"}


def __getattr__(name: str) -> object:
    """The compiled engine's names, which bring in NumPy and so wait until they are used."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = _MODULES.get(name, "runtime.results")
    return getattr(import_module(f"indenture.{module}"), name)
