"""A language for the priority of payments in a securitisation.

The names here, and those that `indenture.analytics`, `indenture.verify` and `indenture.report`
export, are the public interface. Everything else can change.
"""

from indenture.dsl.diagnostics import Diagnostic, InputError
from indenture.runtime.deal import Deal, example_deals, load, parse
from indenture.runtime.flows import Flows

__version__ = "0.1.0"
__all__ = ["Deal", "Diagnostic", "Flows", "InputError", "example_deals", "load", "parse"]
