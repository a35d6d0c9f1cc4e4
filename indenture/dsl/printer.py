"""Print a syntax tree as canonical deal text, comments included."""

from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from itertools import groupby
from typing import NamedTuple, assert_never

from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import InternalError
from indenture.dsl.literals import with_cents

_WIDTH = 100
_INDENT = "  "
# How tightly each operator holds its operands.
_BINDING = {
    "implies": 1, "or": 2, "and": 3, "not": 4,
    "<": 5, "<=": 5, ">": 5, ">=": 5, "==": 5, "!=": 5,
    "above": 5, "below": 5, "at or above": 5, "at or below": 5,
    "+": 6, "-": 6, "*": 7, "/": 7, "of": 7,
}  # fmt: skip
_CONDITIONAL = 0
_ANY_OPERATOR = 1
"""As a context, this brackets only a conditional."""
_SIGNED = 8
_ATOM = 9
_ARREARS = {"compound": "", "simple": "simple interest on arrears", "none": "no interest on arrears"}


class _Printed(NamedTuple):
    """A declaration as text."""

    head: str
    body: Sequence[str] = ()


def format_file(file: n.File) -> str:
    """A whole deal. Blocks are set apart by blank lines, and no two blank lines stand together."""
    rows: list[str] = []
    after_block = False
    for declaration in file.declarations:
        head, body = _declaration(declaration)
        if body or after_block:
            rows.append("")
        rows += _with_comments(declaration, head, indent="")
        rows += body
        after_block = bool(body)
    rows += file.comments.before
    kept = [row for previous, row in zip(["", *rows], rows, strict=False) if row or previous]
    return "\n".join(kept).strip("\n") + "\n"


def format_expr(expr: n.Node, context: int = 0) -> str:
    """An expression or a citation, in brackets if it binds more loosely than `context`."""
    if isinstance(expr, n.Citation):
        return _join(expr.block.text, expr.first, expr.last and f"through {expr.last}")
    if not isinstance(expr, n.Expr):
        raise InternalError(f"cannot print {expr!r}")
    binding = _ATOM
    match expr := n.concrete(expr):
        case n.Number():
            text = expr.spelling or _digits(expr.value)
        case n.Money():
            text = expr.spelling or expr.symbol + with_cents(_digits(expr.value, grouping=","))
        case n.Date():
            text = expr.value.isoformat()
        case n.Duration():
            unit = expr.unit if expr.count == 1 else f"{expr.unit}s"
            text = f"{_digits(expr.count)} {unit}"
        case n.Truth():
            text = "true" if expr.value else "false"
        case n.Text():
            text = expr.spelling or f'"{expr.value}"'
        case n.Name():
            text = expr.text
        case n.Range():
            text = f"{expr.first.text} through {expr.last.text}"
        case n.List():
            text = f"[{_commas(expr.items)}]"
        case n.Attribute():
            text = f"{format_expr(expr.subject, _ATOM)}.{expr.field.text}"
        case n.Call():
            text = f"{expr.function.key}({' '.join(piece.text for piece in _call_pieces(expr))})"
        case n.Under():
            binding = _SIGNED
            text = f"{expr.measure} under {format_expr(expr.citation)}"
        case n.Unary(operator="not"):
            binding = _BINDING["not"]
            text = f"not {format_expr(expr.operand, binding)}"
        case n.Unary():
            binding = _SIGNED
            text = f"-{format_expr(expr.operand, binding)}"
        case n.Binary():
            binding = _BINDING[expr.operator]
            left = format_expr(expr.left, _left_context(expr))
            text = f"{left} {expr.operator} {format_expr(expr.right, _right_context(expr))}"
        case n.Conditional():
            binding = _CONDITIONAL
            text = _join(
                _guard("if", expr.condition), _guard("then", expr.then), _part("else", expr.otherwise)
            )
        case _:
            assert_never(expr)
    return f"({text})" if binding < context else text


def _groups_from_left(expr: n.Binary) -> bool:
    """Whether `a OP b OP c` is `(a OP b) OP c`. That is not so of a comparison, or of `implies`."""
    return _BINDING[expr.operator] not in (_BINDING["implies"], _BINDING["=="])


def _left_context(expr: n.Binary) -> int:
    binding = _BINDING[expr.operator]
    return binding if _groups_from_left(expr) else binding + 1


def _right_context(expr: n.Binary) -> int:
    binding = _BINDING[expr.operator]
    return binding if expr.operator == "implies" else binding + 1


def format_clause(clause: n.Clause) -> str:
    """A clause's own line, without its label or the clauses nested in it."""
    guards = _join(_guard("if", clause.condition, ":"), _guard("from", clause.source, ":"))
    if isinstance(clause.action, n.Block):
        return _join(guards, _guard("up to", clause.limit, ":")) or "in order:"
    return _join(guards, format_action(clause.action), _part("up to", clause.limit))


def format_action(action: n.Action) -> str:
    """An action, without the clauses nested in it."""
    match action := n.concrete(action):
        case n.Pay():
            return f"pay {_payees(action)}"
        case n.Deposit():
            return f"deposit to {action.account.text}"
        case n.Draw():
            return f"draw from {action.account.text}"
        case n.Reinvest():
            return "reinvest"
        case n.Apply():
            return f"apply {action.sequence.text}"
        case n.Rerun():
            return f"pay unpaid under {format_expr(action.citation)}"
        case n.Cure(remedy=n.Apply(sequence=sequence)):
            return f"cure {_commas(action.tests)} by {sequence.text}"
        case n.Cure():
            return f"cure {_commas(action.tests)} by {format_action(action.remedy)}"
        case n.Block():
            return "in order:"
        case n.Split():
            return "split:"
        case n.Issue():
            return _join(_guard("issue", action.amount), "in", action.note.text, _part("at", action.price))
        case n.Receive():
            return _part("receive", action.amount)
        case n.Sell():
            return _join("sell pool", _part("at", action.price))
        case n.Write():
            notes = _commas(action.notes)
            return _join("write", action.direction, notes, action.sharing, _part("by", action.amount))
        case n.Book(entry="add"):
            return f"add {format_expr(action.amount)} to {action.ledger.text}"
        case n.Book():
            preposition = "by" if action.entry == "reduce" else "to"
            return _join(action.entry, action.ledger.text, _part(preposition, action.amount))
        case _:
            assert_never(action)


def _payees(pay: n.Pay) -> str:
    return _join(", ".join(map(_claim, pay.claims)), pay.sharing, _part("until irr", pay.hurdle))


def _claim(claim: n.Claim) -> str:
    cap = f"({_part('up to', claim.limit)})" if claim.limit else None
    return _join(claim.debt, format_expr(claim.payee), cap)


def format_coupon(note: n.Note) -> str:
    """A note's rate, with any steps in it. Empty for a residual note."""
    text = format_expr(note.coupon) if note.coupon else ""
    for step in note.steps:
        text += f" until {format_expr(step.start)}, then {format_expr(step.coupon)}"
    return text


def format_setting(setting: n.Setting) -> str:
    """One `NAME = VALUE` line."""
    segments = (
        _join(format_expr(segment.value), _part("for", segment.length), _part("until", segment.until))
        for segment in setting.segments
    )
    return f"{format_expr(setting.target, _ATOM)} = {', then '.join(segments)}"


def format_declaration(declaration: n.Declaration) -> str:
    """A declaration's first line."""
    return _declaration(declaration).head


def format_entry(entry: n.Entry) -> str:
    """A line of a lookup table, or of a column's map."""
    return f"{format_expr(entry.key) if entry.key else entry.role}: {_commas(entry.values)}"


# Pieces of a line


def _digits(value: Decimal, grouping: str = "") -> str:
    text = format(value, f"{grouping}f")
    return text.rstrip("0").rstrip(".") if "." in text else text


def _join(*parts: str | None) -> str:
    return " ".join(filter(None, parts))


def _commas(items: Iterable[n.Node]) -> str:
    return ", ".join(map(format_expr, items))


def _part(keyword: str, expr: n.Expr | None) -> str:
    """A keyword and its expression, or nothing if that is left out."""
    return "" if expr is None else f"{keyword} {format_expr(expr)}"


def _guard(keyword: str, expr: n.Expr | None, suffix: str = "") -> str:
    """A `_part` that more must follow, so that a conditional in it needs brackets."""
    return "" if expr is None else f"{keyword} {format_expr(expr, _ANY_OPERATOR)}{suffix}"


def _quoted(title: str | None) -> str:
    return "" if title is None else f'"{title}"'


# Long lines


def _with_comments(node: n.Line, text: str, indent: str) -> list[str]:
    """The rows of one logical line."""
    above = [indent + comment if comment else "" for comment in node.comments.before]
    rows = _wrap(node, indent + text)
    if node.comments.after:
        rows[-1] += f"  {node.comments.after}"
    return above + rows


class _Piece(NamedTuple):
    """An expression with the words beside it. A long line is broken between pieces if it can be."""

    before: str
    expr: n.Expr
    context: int = 0
    after: str = ""

    @property
    def text(self) -> str:
        return self.before + format_expr(self.expr, self.context) + self.after


def _wrap(node: n.Line, row: str) -> list[str]:
    """Break a long row inside brackets, around the expression that ends it."""
    expr = _final_expression(node, row) if len(row) > _WIDTH else None
    if not isinstance(expr, n.List | n.Call | n.Binary | n.Conditional):
        return [row]
    opening, pieces, closing = _bracketed(expr)
    indent = " " * (len(row) - len(row.lstrip())) + 2 * _INDENT
    rows = _packed(pieces, indent)
    # Release 0.1 only packed its rows. A line that it formatted stays as it is, so `fmt --check` passes.
    if not _is_written_as(expr, rows, closing):
        rows = _laid_out(pieces, indent)
    return [row.removesuffix(format_expr(expr)) + opening, *rows[:-1], rows[-1] + closing]


def _is_written_as(expr: n.Expr, rows: list[str], closing: str) -> bool:
    """Whether the deal's own text has these rows for an expression, with or without a comment after."""
    by_line = {part.span.line: part.span.text for part in expr.walk()}
    written = [by_line[line] for line in sorted(by_line)][-len(rows) :]
    return written[:-1] == rows[:-1] and written[-1].startswith(rows[-1] + closing)


def _packed(pieces: Sequence[_Piece], indent: str) -> list[str]:
    """As many whole pieces on each row as fit."""
    rows = [indent + pieces[0].text]
    for piece in pieces[1:]:
        if len(rows[-1]) + len(piece.text) < _WIDTH - 1:
            rows[-1] += f" {piece.text}"
        else:
            rows.append(indent + piece.text)
    return rows


def _laid_out(pieces: Sequence[_Piece], indent: str) -> list[str]:
    """Packed rows, but with a row for each branch of an `else if` chain that does not fit on one."""
    is_chain = any(piece.before == "else if " for piece in pieces)
    if not is_chain or len(_packed(pieces, indent)) == 1:
        return _filled(pieces, indent)
    branches: list[list[_Piece]] = []
    for piece in pieces:
        if not branches or piece.before.startswith("else "):
            branches.append([])
        branches[-1].append(piece)
    rows = []
    for branch in branches:
        first, *rest = _filled(branch, indent + _INDENT)
        rows += [first.removeprefix(_INDENT), *rest]
    return rows


def _filled(pieces: Sequence[_Piece], indent: str) -> list[str]:
    """Packed rows, in which a piece that is too long for a row of its own is broken in turn."""
    rows = []
    for fit, group in groupby(pieces, key=lambda piece: len(indent + piece.text) <= _WIDTH):
        if fit:
            rows += _packed(list(group), indent)
        else:
            rows += [row for piece in group for row in _broken(piece, indent)]
    return rows


def _broken(piece: _Piece, indent: str) -> list[str]:
    expr = piece.expr
    if not isinstance(expr, n.List | n.Call | n.Binary | n.Conditional):
        return [indent + piece.text]
    opening, inner, closing = _bracketed(expr)
    binding = _BINDING[expr.operator] if isinstance(expr, n.Binary) else _CONDITIONAL
    if isinstance(expr, n.List | n.Call) or binding < piece.context:
        rows = [indent + piece.before + opening, *_laid_out(inner, indent + 2 * _INDENT)]
        rows[-1] += closing + piece.after
        return rows
    inner[0] = inner[0]._replace(before=piece.before + inner[0].before)
    inner[-1] = inner[-1]._replace(after=inner[-1].after + piece.after)
    return _laid_out(inner, indent)


def _bracketed(expr: n.List | n.Call | n.Binary | n.Conditional) -> tuple[str, list[_Piece], str]:
    """An opening bracket, the pieces inside it, and the closing one."""
    if isinstance(expr, n.List):
        return "[", _listed_pieces(expr.items), "]"
    if isinstance(expr, n.Call):
        return f"{expr.function.key}(", _call_pieces(expr), ")"
    return "(", _operator_pieces(expr), ")"


def _final_expression(node: n.Line, row: str) -> n.Expr | None:
    """The outermost expression that ends a row, if it is long enough to be worth breaking."""
    for part in node.walk():
        if isinstance(part, n.Expr):
            text = format_expr(part)
            if row.endswith(f" {text}") and len(text) > _WIDTH // 3:
                return part
    return None


def _listed_pieces(items: Sequence[n.Expr]) -> list[_Piece]:
    return [*(_Piece("", item, after=",") for item in items[:-1]), _Piece("", items[-1])]


def _call_pieces(call: n.Call) -> list[_Piece]:
    qualifiers = (("where ", call.where), ("by ", call.by))
    return [*_listed_pieces(call.arguments), *(_Piece(word, expr) for word, expr in qualifiers if expr)]


def _operator_pieces(expr: n.Expr) -> list[_Piece]:
    """An expression, cut before each of its outermost operators."""
    if isinstance(expr, n.Conditional):
        first, *rest = _operator_pieces(expr.otherwise)
        return [
            _Piece("if ", expr.condition, _ANY_OPERATOR),
            _Piece("then ", expr.then, _ANY_OPERATOR),
            first._replace(before=f"else {first.before}"),
            *rest,
        ]
    if not isinstance(expr, n.Binary):
        return [_Piece("", expr)]
    binds_alike = isinstance(expr.left, n.Binary) and _BINDING[expr.left.operator] == _BINDING[expr.operator]
    if binds_alike and _groups_from_left(expr):
        left = _operator_pieces(expr.left)
    else:
        left = [_Piece("", expr.left, _left_context(expr))]
    return [*left, _Piece(f"{expr.operator} ", expr.right, _right_context(expr))]


# Blocks


def _clauses(clauses: Sequence[n.Clause], indent: str) -> Iterator[str]:
    label_width = max((len(clause.label) + 1 for clause in clauses if clause.label), default=0)
    for clause in clauses:
        # A line without a label cannot be padded: that would indent it.
        label = clause.label.ljust(label_width) if clause.label else ""
        yield from _with_comments(clause, label + format_clause(clause), indent)
        yield from _nested(clause.action, indent + " " * len(label) + _INDENT)


def _nested(action: n.Action, indent: str) -> Iterator[str]:
    if isinstance(action, n.Block):
        yield from _clauses(action.clauses, indent)
    elif isinstance(action, n.Split):
        for share in action.shares:
            yield from _with_comments(share, _share(share), indent)
            yield from _nested(share.clause.action, indent + _INDENT)


def _share(share: n.Share) -> str:
    """A share of a split: `20% to A` for a plain payment, and `20%: CLAUSE` for anything else."""
    clause = share.clause
    fraction = format_expr(share.fraction)
    if isinstance(clause.action, n.Pay) and not (clause.label or clause.condition or clause.source):
        return _join(fraction, "to", _payees(clause.action), _part("up to", clause.limit))
    return _join(f"{fraction}:", clause.label, format_clause(clause))


def _body(lines: Iterable[n.Setting | n.Expect | n.Row | n.Entry], *, in_example: bool = False) -> list[str]:
    rows: list[str] = []
    for line in lines:
        match line:
            case n.Setting():
                text = _join("given" if in_example else None, format_setting(line))
            case n.Expect():
                keyword = "expect" if in_example else None
                text = _join(keyword, format_expr(line.condition), _part("within", line.within))
            case n.Row():
                text = f"{line.date}: {format_expr(line.value)}"
            case n.Entry():
                text = format_entry(line)
            case _:
                assert_never(line)
        rows += _with_comments(line, text, _INDENT)
    return rows


def _deal_settings(header: n.Header) -> list[str]:
    """A list is written without brackets, if it fits on its line."""
    rows: list[str] = []
    for setting in header.settings:
        text = format_setting(setting)
        value = setting.segments[0].value
        if isinstance(value, n.List) and len(value.items) > 1 and len(_INDENT + text) <= _WIDTH:
            text = text.replace(format_expr(value), _commas(value.items), 1)
        rows += _with_comments(setting, text, _INDENT)
    return rows


def _compounding(terms: n.Compounding) -> list[str]:
    options = [f"compounded daily on {terms.calendar}", terms.day_count]
    if terms.look_back or terms.shifted:
        shift = "with observation shift" if terms.shifted else None
        options.append(_join(f"look back {terms.look_back} business days", shift))
    return options


def _lookup(lookup: n.Lookup) -> _Printed:
    axes = ", ".join(_join(axis.unit.key, axis.between) for axis in lookup.axes)
    head = f"table {lookup.name.text} by {axes}"
    source = lookup.source
    if not source:
        return _Printed(f"{head}:", _body(lookup.rows))
    options = [f"{head} from {_quoted(source.path)}"]
    if source.heading is not None:
        options.append(f"column {_quoted(source.heading)}")
    if source.scale:
        options.append(f"in {source.scale}")
    return _Printed(", ".join(options))


def _column(column: n.Column) -> _Printed:
    options = [f"column {column.name.text}: {column.unit.key}"]
    if column.scale:
        options.append(f"in {column.scale}")
    if column.heading is not None:
        options.append(f"from {_quoted(column.heading)}")
    if column.blank:
        options.append(_part("blank means", column.blank))
    return _Printed(", ".join(options) + (":" if column.rows else ""), _body(column.rows))


def _declaration(node: n.Declaration) -> _Printed:
    name = f"{node.kind} {node.name.text}" if isinstance(node, n.Named) else ""

    def one_line(*options: str | None) -> _Printed:
        listed = ", ".join(filter(None, options))
        return _Printed(f"{name}: {listed}" if listed else name)

    def block(*words: str | None, body: Iterable[str]) -> _Printed:
        return _Printed(f"{_join(*words)}:", list(body))

    match node := n.concrete(node):
        case n.Header():
            return block("deal", _quoted(node.title), body=_deal_settings(node))
        case n.Collateral():
            return block("collateral", _quoted(node.title), body=_body(node.settings))
        case n.Files():
            return block("files", body=_body(node.settings))
        case n.Index():
            return one_line(*_compounding(node.compounding)) if node.compounding else one_line()
        case n.Input():
            return one_line(_join(node.unit.key, _part("=", node.default)))
        case n.Param() | n.Define():
            return _Printed(f"{name} = {format_expr(node.value)}")
        case n.Table():
            return block(name, body=_body(node.rows))
        case n.Lookup():
            return _lookup(node)
        case n.Column():
            return _column(node)
        case n.Import():
            return _Printed(f"import {node.path if node.standard else _quoted(node.path)}")
        case n.Note():
            always_defers = node.deferrable == n.Truth(value=True)
            return one_line(
                _join(
                    format_expr(node.size) if node.size else None,
                    f"at {format_coupon(node)}" if node.coupon else None,
                ),
                "residual" if node.residual else None,
                node.day_count,
                "deferrable" if always_defers else _part("deferrable while", node.deferrable),
                _ARREARS[node.arrears],
                _guard("in", node.bonds, " bonds"),
            )
        case n.Fee():
            amount = _join(format_expr(node.amount), node.basis) if node.amount else "residual"
            return one_line(amount, node.day_count, _part("interest on arrears at", node.arrears_rate))
        case n.Group():
            return one_line(_commas(node.members))
        case n.Account():
            collects = f"collects {_commas(node.collects)}" if node.collects else None
            return one_line(collects, _part("opens with", node.opening), _part("earns", node.rate))
        case n.Ledger():
            return one_line(_part("opens with", node.opening))
        case n.Event():
            return one_line(_join(_part("when", node.when), _part("until", node.until)))
        case n.Test():
            return one_line(format_expr(node.comparison), _part("when", node.when))
        case n.Sequence():
            return block(name, _quoted(node.title), body=_clauses(node.clauses, _INDENT))
        case n.Waterfall():
            source = _join(_part("from", node.account), _guard("if", node.condition))
            return block(name, _quoted(node.title), source, body=_clauses(node.clauses, _INDENT))
        case n.Invariant():
            return block("invariant", _quoted(node.title), body=_body(node.conditions))
        case n.Scenario():
            return block("scenario", node.name.text, _part("extends", node.parent), body=_body(node.settings))
        case n.Example():
            setting = _join(_part("under", node.scenario), f"on {node.date}" if node.date else None)
            return block("example", _quoted(node.title), setting, body=_body(node.lines, in_example=True))
        case _:
            assert_never(node)
