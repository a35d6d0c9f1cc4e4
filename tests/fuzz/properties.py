"""What must hold of every generated case. Each gives True if it stopped short at a tie."""

import random
import re
from dataclasses import replace
from decimal import Decimal
from unittest.mock import patch

import numpy as np
from fuzz.harness import Trial
from fuzz.slots import through_slots
from fuzz.ties import first_tie

import indenture
from indenture.api.internals import contract_of
from indenture.compiler import kernels
from indenture.compiler.layout import LANES
from indenture.compiler.operations import OPERATIONS
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import InputError
from indenture.dsl.parser import parse_file
from indenture.dsl.printer import format_expr, format_file, format_setting
from indenture.dsl.vocabulary import POOL_CASH
from indenture.runtime.compiled.plan import Worker
from indenture.runtime.reference import run as reference_run
from indenture.runtime.reference import state
from indenture.scenario import values
from indenture.verify.audit.invariants import check_invariants
from indenture.verify.strategies.cases import Case, GeneratedDeal

MONEY, RATIO = 1e-12, 1e-9
"""Float error allowed: in money as a share of par or of the figure, and in a ratio."""


def differences(trial, expected, found, factor=1):
    """(date, column, expected, found) for each cell that differs, the earliest first."""
    wrong = []
    for name, unit in expected.units.items():
        for t, (a, b) in enumerate(zip(expected.exact(name), found.exact(name), strict=True)):
            if unit == "truth" or a is None or b is None:
                same = a == b
            elif unit == "money":
                same = abs(float(a) - float(b) / factor) <= MONEY * max(trial.par, abs(float(a)))
            else:
                same = abs(float(a) - float(b)) <= RATIO * max(1, abs(float(a)))
            if not same:
                wrong.append((t, name, a if a is None or unit == "truth" else float(a), b))
    return sorted(wrong, key=lambda cell: cell[0])


def agree(trial, expected, found):
    """Two runs must be the same up to any rounding tie. True if they part at one."""
    if wrong := differences(trial, expected, found):
        tie = first_tie(trial.interpret)
        assert tie is not None and tie <= wrong[0][0], wrong[:6]
    return bool(wrong)


def printing(trial):
    """Print then parse is the identity."""
    assert trial.contract.written == trial.case.deal.tree


def comments(trial):
    """Comments survive printing, in order, and printing again changes nothing."""
    chance, lines = random.Random(trial.number), []
    for k, line in enumerate(trial.case.deal.text.splitlines()):
        lines += [f'# above {k}: "(['] * (chance.random() < 0.2)
        lines.append(line + f"  # beside {k}" * (chance.random() < 0.3))
    text = "\n".join([*lines, "# last"])
    parsed = parse_file(text, "<deal>")
    assert not parsed.errors and parsed.file == trial.contract.written
    printed = format_file(parsed.file)
    assert re.findall("#.*", printed) == re.findall("#.*", text)
    assert format_file(parse_file(printed, "<deal>").file) == printed


def engines(trial):
    """The interpreter and the IR agree on every column."""
    return agree(trial, trial.reference, trial.ir)


def simplifier(trial):
    """The simplifier changes nothing."""
    return agree(trial, trial.compiled(simplify=False), trial.ir)


def _same_lanes(trial, expected, found, plan):
    close = np.abs(expected - found) <= MONEY * np.maximum(trial.par, np.abs(expected))
    for k, name in enumerate(plan.layout.outputs):
        if trial.contract.unit(name) != "money":
            close[k] = np.abs(expected[k] - found[k]) <= RATIO * np.maximum(1, np.abs(expected[k]))
    wrong = np.argwhere(~close.swapaxes(0, 1))[:4]
    assert not len(wrong), [
        (t, lane, format_expr(plan.layout.outputs[k]), expected[k, t, lane], found[k, t, lane])
        for t, k, lane in wrong.tolist()
    ]


def allocation(trial, tau=None):
    """Slots and skipped regions give what the plain IR does."""

    def stepped(program, read):
        return through_slots(plan.layout, read)

    plan = trial.plan("numpy", tau)
    worker = Worker(plan, LANES)

    def run():
        # Every lane has the same path, so that a region is skipped whenever it can be.
        worker.run(trial.paths(1))
        return worker.output[:, :, :1].copy()

    expected = run()
    with patch.object(kernels, "evaluate", stepped):
        _same_lanes(trial, expected, run(), plan)


def numba(trial, tau=None):
    """Machine code agrees with the IR, in a block of different paths and in a block of one.

    Bytecode gives the machine code's bits.
    """
    plan = trial.plan("numpy", tau)
    generated = trial.lanes(trial.plan("generated", tau))
    _same_lanes(trial, trial.lanes(plan), generated, plan)
    assert trial.lanes(trial.plan("bytecode", tau)).tobytes() == generated.tobytes()


def splits_lanes(trial):
    """Whether on some date a region is needed by some paths of a block and not by others."""
    split = []

    def merge(guard, new, old):
        split.append(np.any(guard) and not np.all(guard))
        return new

    with patch.dict(OPERATIONS, merge=replace(OPERATIONS["merge"], evaluate=merge)):
        trial.lanes(trial.plan("numpy"))
    return any(split)


def _conserved(trial, flows, *, rounded=True):
    contract, noise = trial.contract, MONEY * trial.par
    accounts = [item.name.text for item in contract.all(n.Account)]
    parties = [item.name.text for item in (*contract.all(n.Note), *contract.all(n.Fee))]

    def total(names):
        return sum((flows[name] for name in names if name in flows), np.zeros(len(flows)))

    for name in flows.columns:
        owner, _, figure = name.partition(".")
        assert figure == "ratio" or np.isfinite(flows[name]).all(), name
        if owner in (*accounts, *parties, "pool") and figure != "losses":
            assert flows[name].min() >= -noise, (name, flows[name])
    cash_in = total(f"pool.{flow}" for flow in (*POOL_CASH, "sale_proceeds") if flow not in _lost(contract))
    cash_in += total(f"{account}.earnings" for account in accounts) + total(filter(None, trial.receipts))
    prices = np.array(trial.assumptions.timeline("purchase_price"), dtype=float)
    cash_out = total(f"{party}.paid" for party in parties) + total(["pool.purchases"]) * prices
    held = total(f"{account}.balance" for account in accounts)
    unexplained = np.diff(held, prepend=trial.opening_cash(rounded)) + cash_out - cash_in
    noise = MONEY * max(trial.par, cash_in.max(), held.max())
    assert unexplained.min() >= -noise, unexplained
    assert None in trial.receipts or unexplained.max() <= noise, unexplained


def _lost(contract):
    return set(POOL_CASH) - contract.collectors.keys()


def conservation(trial):
    """On both engines cash is conserved, and no payment or balance is negative."""
    _conserved(trial, trial.reference)
    _conserved(trial, trial.ir)


def soft(trial):
    """Soft runs conserve cash, and pay nothing negative or undefined."""
    tau = (0.001, 0.01, 0.1, 1.0)[trial.number // 7 % 4]
    _conserved(trial, trial.compiled(tau), rounded=False)
    allocation(trial, tau)


def invariants(trial):
    """The interpreter's trace breaks no built-in invariant."""
    case = trial.case
    options = {key: getattr(case, key) for key in ("overrides", "collections", "seed", "path")}
    broken = check_invariants(case.deal, case.scenario, **options)
    assert not broken, str(broken[0])


def rounds(contract):
    if any(note.bonds for note in contract.all(n.Note)):
        return True
    calls = (node for node in contract.nodes if isinstance(node, n.Call))
    return bool(contract.terms.rounding) or any(call.function.key in ("round", "truncate") for call in calls)


def scaling(trial, factor=3):
    """Scaling all money scales all payments, where nothing is rounded."""
    assert not rounds(trial.contract)
    case, deal = trial.case, trial.case.deal

    def scale(node):
        if isinstance(node, tuple) and not isinstance(node, n.Comments):
            return tuple(map(scale, node))
        if isinstance(node, n.Money):
            return node.but(value=node.value * factor, spelling="")
        if isinstance(node, n.Node) and any(node.children()):
            return node.but(**{key: scale(value) for key, value in node._fields() if key != "span"})
        return node

    def tape(text):
        return re.sub(
            r"(?m)^(Obligor [^,]*,)([\d.]+)", lambda row: f"{row[1]}{Decimal(row[2]) * factor}", text
        )

    def column(name, cells):
        own = trial.contract.names.get(name.casefold())
        return cells if own and trial.contract.unit(own.name) != "money" else [x * factor for x in cells]

    larger = replace(
        case,
        deal=GeneratedDeal(scale(deal.tree), {path: tape(text) for path, text in deal.beside.items()}),
        overrides=tuple(format_setting(scale(trial.contract.setting(line))) for line in case.overrides),
        collections=case.collections and {name: column(name, x) for name, x in case.collections.items()},
    )
    # The half cent within which amounts are equal is money too.
    dust = values.HALF_CENT * factor
    expected = trial.reference
    with (
        patch.dict(values.DUST, {"money": dust}),
        patch.object(state, "HALF_CENT", dust),
        patch.object(reference_run, "HALF_CENT", dust),
    ):
        wrong = differences(trial, expected, Trial(larger).reference, factor)
    assert not wrong, wrong[:6]


_TOKEN = re.compile(r'\s+|"[^"\n]*"|[$€£]?\w[\w.,%-]*\w%?|.')
_ODD = (
    "(", ")", "[", "]", ":", ",", '"', "#", "\n", "\n  ", "\t", "-", "/", ".", "=", "0", "-1", "$0", "0%",
    "$999999999999999", "999999999999999", "1200 years", "0 days", "2200-12-31", "1900-01-01", "available",
    "pool", "residual", "previous", "through", "up to", "if", "then", "\0", "é", "true",
)  # fmt: skip


def mutate(text, chance):
    for _ in range(chance.choice((1, 1, 1, 2, 3))):
        by_line = chance.random() < 0.25
        parts = text.splitlines(keepends=True) if by_line else _TOKEN.findall(text)
        solid = [k for k, part in enumerate(parts) if part.strip()]
        here, there = chance.choice(solid), chance.choice(solid)
        # A word for a word, or a number for a number, gets past the parser to the later checks.
        alike = [
            k for k in solid if parts[k][0].isalpha() == parts[here][0].isalpha() and parts[k][0].isalnum()
        ]
        parts[here] = chance.choice(
            ["", parts[there], parts[here] + parts[there], chance.choice(_ODD)]
            + [parts[chance.choice(alike or solid)]] * 4
        )
        text = "".join(parts)
    return text


def mutation(trial):
    """Mutated text gives a diagnostic or runs, and nothing else."""
    text = mutate(trial.case.deal.text, random.Random(trial.number))
    try:
        deal = indenture.parse(text, folder=trial.contract.folder)
        assert parse_file(deal.format(), "<deal>").file == contract_of(deal).written
        deal.run()
        deal.examples()
        Trial(Case(deal=deal)).compiled()
    except InputError as problem:
        assert problem.diagnostics and all(item.span.line for item in problem.diagnostics), str(problem)
