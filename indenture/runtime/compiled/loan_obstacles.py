"""Why the compiled engine cannot keep a term about loans as weighted columns, and what it can do instead."""

from collections.abc import Collection, Iterable, Sequence
from decimal import Decimal

from indenture.collateral.pools import pool_for
from indenture.dsl import nodes as n
from indenture.dsl import reads
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import Diagnostic, InputError
from indenture.dsl.linear_sums import NotLinear, per_loan_nodes, selections_in
from indenture.dsl.printer import format_expr
from indenture.dsl.vocabulary import HISTORY
from indenture.runtime.reference.state import State
from indenture.scenario.assumptions import Assumptions
from indenture.terms.dated_pool import RunLoans

UNCOMPILED = "uncompiled-term"


class Obstacle(Exception):
    """Why a call cannot be made of columns, as the end of a sentence."""


def check_form(assumptions: Assumptions, call: n.Call, random_keys: Collection[str]) -> None:
    """Raise an `Obstacle` unless each loan adds its par times a weight that is the same on every path."""
    contract = assumptions.contract
    if "pool.defaulted_par" in random_keys:
        raise Obstacle("`defaulted_par` is given by path, and belongs to no loan")
    try:
        selections_in(contract, call)
    except NotLinear as problem:
        if problem.expr is call:
            raise Obstacle("only `sum` and `weighted_average` over loans can be compiled") from None
        raise Obstacle(f"`{format_expr(problem.expr)}` is not in proportion to each loan's par") from None
    for node in per_loan_nodes(contract, call):
        is_total = isinstance(node, n.Call) and reads.over_loans(contract, node) and not contract.level(node)
        if isinstance(node, n.Expr) and (is_total or _differs_by_path(contract, node, random_keys)):
            raise Obstacle(f"what each loan adds depends on `{format_expr(node)}`, which differs by path")


def _differs_by_path(contract: Contract, node: n.Node, random_keys: Collection[str]) -> bool:
    """Whether a node is itself a figure of the waterfall, or is drawn at random."""
    if field := reads.loan_field(contract, node):
        reads_index = field == "coupon" and field not in contract.columns
        return reads_index and any(index.key in random_keys for index in contract.all(n.Index))
    if isinstance(node, n.Attribute):
        return node.field.key not in ("size", "original_par")
    if isinstance(node, n.Call):
        return node.function.key in (*HISTORY, "opening")
    if isinstance(node, n.Name):
        declared = contract.names.get(node.key)
        return isinstance(declared, n.Event) or node.key == "available" or node.key in random_keys
    return isinstance(node, n.Under)


def is_known_beforehand(assumptions: Assumptions, call: n.Call) -> bool:
    """Whether no payment can move a call, other than by selling the pool."""
    contract = assumptions.contract
    read = reads.nodes_read(contract, [call])
    return not assumptions.buys and not any(_differs_by_path(contract, node, ()) for node in read)


def known_values(assumptions: Assumptions, calls: Iterable[n.Call]) -> list[list[Decimal]]:
    """The value of each of some such calls at the start, and then on each date."""
    calls = list(calls)
    pool = pool_for(assumptions, None, calls, defaults_by_loan=True)
    run = RunLoans(assumptions, calls)
    values = []
    first = assumptions.periods[0].opening_instant
    for position, period in ((0, first), *enumerate(assumptions.periods)):
        figures = pool.at_start() if period is first else pool.perform(position)
        held = run.on_date(position, period.end, pool.positions(), figures)
        state = State(assumptions.contract, assumptions, position, period, held=held)
        values.append([state.read(call) for call in calls])
        for warning in state.warnings:
            assumptions.warn(warning)
    return [list(by_instant) for by_instant in zip(*values, strict=True)]


def refusal(contract: Contract, call: n.Call, obstacle: Obstacle, extra: Sequence[n.Expr]) -> InputError:
    """The error for a call that cannot be compiled, under the name of the term or test that has it.

    A call in an imported file is told of where the deal, or one of the `extra` expressions, reads it.
    """
    terms: list[n.Named] = [*contract.all(n.Define), *contract.all(n.Test)]
    owner = next((term for term in terms if any(node is call for node in term.walk())), None)
    subject = f"`{owner.name.text if owner else format_expr(call)}`"
    place = call.span
    if use := _use_of_imported(contract, call, extra):
        reader, imported = use
        subject = f"`{imported.text}`"
        if isinstance(reader, n.Define | n.Test):
            subject = f"`{reader.name.text}`, which reads {subject}"
        place = imported.span
    hint = "the reference engine works out every term: use `run`, on one path if the scenario is random"
    return InputError(Diagnostic(f"cannot compile {subject}: {obstacle}", place, hint, code=UNCOMPILED))


def _use_of_imported(
    contract: Contract, call: n.Call, extra: Sequence[n.Expr]
) -> tuple[n.Node, n.Name] | None:
    """What the user wrote that leads a run to an imported call, and the imported name that it reads."""
    own_file = contract.all(n.Header)[0].span.file
    if call.span.file == own_file:
        return None
    through = (n.Define, n.Test)
    running = [item for item in contract.all(n.Named) if item.key not in contract.on_request]
    declarations = [*running, *reads.declarations_read(contract, extra, through)]
    readers: list[n.Node] = [*(item for item in declarations if item.span.file == own_file), *extra]
    for reader in readers:
        for name in reads.names_read(contract, [reader], through=()):
            term = reads.declared(contract, name)
            is_imported = term is not None and term.span.file != own_file
            if is_imported and any(node is call for node in reads.nodes_read(contract, [name], through)):
                return reader, name
    return None
