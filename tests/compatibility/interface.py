"""List the public interface, a fact a line. To record a release: python tests/compatibility/interface.py"""

import dataclasses
import importlib
import inspect

from indenture import cli
from indenture.dsl.vocabulary import SCENARIO_SETTINGS

PACKAGES = ("", ".analytics", ".verify", ".report")
BUILT_BY_USERS = {"Beta", "Binomial", "NormalApproximation", "OneFactor", "TapeLosses", "Tranche", "Vasicek"}


def parameters(name, function):
    yield name
    for position, item in enumerate(inspect.signature(function).parameters.values()):
        if item.name != "self" and not item.name.startswith("_"):
            place = "keyword" if item.kind == item.KEYWORD_ONLY else position
            yield f"{name}({item.name}): {place}" + f" = {item.default!r}" * (item.default is not item.empty)


def members(name, kind):
    if kind.__name__ in BUILT_BY_USERS:
        yield from parameters(name, kind)
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    own = (base for base in kind.__mro__ if base.__module__.startswith("indenture"))
    found = dict.fromkeys(fields) | {key: value for base in own for key, value in vars(base).items()}
    for key, value in sorted(found.items()):
        if not key.startswith("_"):
            yield from parameters(f"{name}.{key}", value) if inspect.isfunction(value) else [f"{name}.{key}"]


def facts():
    for package in (importlib.import_module(f"indenture{suffix}") for suffix in PACKAGES):
        for key in package.__all__:
            name, value = f"{package.__name__}.{key}", getattr(package, key)
            yield from [name, *members(name, value)] if inspect.isclass(value) else parameters(name, value)
    for command in cli.COMMANDS:
        parser = cli._parser(command)._subparsers._group_actions[0].choices[command]
        for action in parser._actions:
            yield from (f"indenture {command} {flag}" for flag in action.option_strings or [action.dest])
    yield from (f"setting {key}" for key in SCENARIO_SETTINGS)


if __name__ == "__main__":
    print("\n".join(dict.fromkeys(facts())))
