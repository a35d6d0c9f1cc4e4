"""Effects of a parameter that no path's derivative shows. A bare zero for one of them would be wrong."""

from collections.abc import Iterable, Iterator, Mapping
from decimal import localcontext

from indenture.collateral.compiled.feeds import Feeds
from indenture.dsl import nodes as n
from indenture.dsl.dependencies import Varies
from indenture.dsl.diagnostics import Diagnostic, Span, warning
from indenture.dsl.settings import single
from indenture.dsl.vocabulary import DURATION, MONEY, RATIO
from indenture.numerics.dual import Dual
from indenture.scenario.float_values import Figures
from indenture.scenario.values import PRECISION

_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_COMPARE = "compare two runs on one seed"


def blind_spots(feeds: Feeds, slopes: Mapping[str, float]) -> tuple[set[str], list[Diagnostic]]:
    """The parameters to leave out of a gradient, and warnings of those and of any that lack a step."""
    left_out: dict[str, Diagnostic] = {}
    partial: dict[str, Diagnostic] = {}
    with localcontext(PRECISION):
        for names, reason, span, hint in _missing(feeds):
            for name in names:
                message = f"there is no slope in `{name}`{reason}"
                left_out.setdefault(name, warning("no-slope", message, span, hint))
        for expr, what in _steps(feeds.figures):
            for name in sorted(_moved_by(feeds.figures, [expr]) - left_out.keys()):
                if slopes[name]:
                    message = f"the slope in `{name}` leaves out the step that it makes through {what}"
                    partial.setdefault(name, warning("partial-slope", message, expr.span, _COMPARE))
                else:
                    message = f"there is no slope in `{name}`, which moves the deal in steps, through {what}"
                    left_out[name] = warning("no-slope", message, expr.span, _COMPARE)
    return set(left_out), [*left_out.values(), *partial.values()]


def _missing(feeds: Feeds) -> Iterator[tuple[Iterable[str], str, Span, str]]:
    """Slopes that would lack a term, or be infinite."""
    figures, a = feeds.figures, feeds.figures.a

    def at(value: Dual, ends: tuple[int, ...], span: Span) -> tuple[Iterable[str], str, Span, str]:
        there = sum(value.value == end for end in ends)
        names = [name for name, slope in value.slopes.items() if (slope * there != 0).any()]
        return names, " while it holds a rate at 0% or 100%", span, "set it a little inside its range"

    if a.collections:
        return
    edges: dict[str, tuple[int, ...]] = dict.fromkeys(("cdr", "mdr", "cpr", "smm"), (1,))
    if feeds.copula:
        edges |= dict.fromkeys(("correlation", "industry_correlation", "recovery_volatility"), (0,))
        if "recovery" in feeds.processes:
            edges |= dict.fromkeys(("recovery", "recovery_correlation"), (0, 1))
        # A threshold is infinite until the first date on which a default can happen.
        for key in filter(a.has, ("cdr", "mdr", "sda")):
            yield at(figures.timeline(key)[:1], (0,), a.place(key))
        for terms, loan in zip(a.portfolio.terms, a.loans, strict=True):
            if "pd" in terms:
                yield at(figures.value(terms["pd"]), (0, 1), loan.span)
        if feeds.copula.freedom:
            freedom = single(a.settings["degrees_of_freedom"])
            yield sorted(_moved_by(figures, [freedom])), ", which sets the copula", freedom.span, _COMPARE
            yield ["degrees_of_freedom"], "", freedom.span, _COMPARE
        for block in a.contract.all(n.Collateral):
            for setting in block.settings:
                if setting.target == n.Name(text="loans"):
                    names = sorted(_moved_by(figures, [single(setting)]))
                    yield names, ", which counts the loans", setting.span, _COMPARE
    for key in filter(a.has, edges):
        yield at(figures.timeline(key), edges[key], a.place(key))
    for kind in dict.fromkeys(loan.amortisation.casefold() for loan in a.loans):
        table = None if kind in ("bullet", "level_pay") else a.contract.names[kind]
        if isinstance(table, n.Table) and a.contract.unit(table.name) == MONEY:
            lines = zip(a.portfolio.terms, a.portfolio.loans, strict=True)
            own = [(terms, loan) for terms, loan in lines if loan.amortisation.casefold() == kind]
            # Until its first row, such a table stands at the lines' par if that is more.
            if sum(loan.par for _, loan in own) >= a.read(table.rows[0].value):
                moving = _moved_by(figures, [terms["par"] for terms, _ in own if "par" in terms])
                yield sorted(moving), ", which shapes an amortisation table", table.span, _COMPARE


def _steps(figures: Figures) -> Iterator[tuple[n.Expr, str]]:
    """Expressions that the soft form does not smooth, since they are the same on every path."""
    a, contract = figures.a, figures.contract
    # A param's own line counts only while it is in force, and so is among the settings.
    declarations = (item for item in contract.all(n.Named) if not isinstance(item, n.Param | n.Input))
    for root in (*declarations, *contract.all(n.Collateral), *a.settings.values()):
        for node in root.walk():
            if not isinstance(node, n.Binary):
                continue
            if node.operator in _COMPARISONS and _fixed(figures, node):
                yield node, "a condition that is the same on every path"
            elif node.operator in ("*", "of", "/") and contract.unit(node) == DURATION:
                yield node, "a date or a duration"
    if a.has("discount_threshold"):
        yield single(a.settings["discount_threshold"]), "`discount_threshold`"


def _fixed(figures: Figures, expr: n.Expr) -> bool:
    """Inputs and indices can be given by path, so conditions on them are smoothed."""
    names = figures.contract.names
    return figures.contract.varies(expr) < Varies.BY_PATH and not any(
        isinstance(leaf, n.Name) and isinstance(names.get(leaf.key), n.Input | n.Index)
        for leaf in _leaves(figures, [expr])
        if figures.contract.unit(leaf) in (MONEY, RATIO)
    )


def _leaves(figures: Figures, exprs: Iterable[n.Expr]) -> set[n.Expr]:
    """The names and attributes that some expressions read, through terms and settings."""
    seen: set[n.Expr] = set()
    stack: list[n.Node] = list(exprs)
    while stack:
        node = stack.pop()
        if isinstance(node, n.Call):
            stack += node.arguments
        elif not isinstance(node, n.Name | n.Attribute):
            stack += () if isinstance(node, n.Under) else node.children()
        elif node not in seen:
            seen.add(node)
            found = figures.contract.names.get(node.key) if isinstance(node, n.Name) else None
            if isinstance(found, n.Define):
                stack.append(found.value)
            elif isinstance(found, n.Param | n.Input) and found.key in figures.a.settings:
                stack += figures.a.settings[found.key].segments
    return seen


def _moved_by(figures: Figures, exprs: Iterable[n.Expr]) -> set[str]:
    found: set[str] = set()
    for leaf in _leaves(figures, exprs):
        if isinstance(leaf, n.Name):
            found |= {figures.parameters[leaf.key]} if leaf.key in figures.parameters else set()
        elif isinstance(leaf, n.Attribute) and leaf.field.key in ("size", "original_par"):
            found |= figures.value(leaf).slopes.keys()
    return found
