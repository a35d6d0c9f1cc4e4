"""Print a syntax tree as canonical deal text, comments included."""

from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal

from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import InternalError

_WIDTH = 100
_INDENT = "  "
_BINDING = {
    "implies": 1, "or": 2, "and": 3, "not": 4,
    "<": 5, "<=": 5, ">": 5, ">=": 5, "==": 5, "!=": 5,
    "+": 6, "-": 6, "*": 7, "/": 7, "of": 7,
}  # fmt: skip
_SIGNED, _ATOM = 8, 9
_ARREARS = {"compound": "", "simple": "simple interest on arrears", "none": "no interest on arrears"}


def format_file(file: n.File) -> str:
    lines: list[str] = []
    after_block = False
    for declaration in file.declarations:
        head, body = _declaration(declaration)
        lines += [""] * (bool(body) or after_block) + list(_line(declaration, head, "")) + body
        after_block = bool(body)
    lines += file.comments.before
    kept = [line for previous, line in zip(["", *lines], lines, strict=False) if line or previous]
    return "\n".join(kept).strip("\n") + "\n"


def format_expr(expr: n.Node, context: int = 0) -> str:
    """An expression, in brackets if it binds more loosely than `context`."""
    binding = _ATOM
    match expr:
        case n.Number():
            text = expr.spelling or _digits(expr.value)
        case n.Money():
            # Three decimals alone could be read as thousands.
            digits = _digits(expr.value, ",")
            text = expr.spelling or expr.symbol + digits + "0" * (len(digits.partition(".")[2]) in (1, 3))
        case n.Date():
            text = expr.value.isoformat()
        case n.Duration():
            text = f"{_digits(expr.count)} {expr.unit}{'s' * (expr.count != 1)}"
        case n.Truth():
            text = str(expr.value).lower()
        case n.Text():
            text = f'"{expr.value}"'
        case n.Name():
            text = expr.text
        case n.Range():
            text = f"{expr.first.text} through {expr.last.text}"
        case n.List():
            text = f"[{_commas(expr.items)}]"
        case n.Attribute():
            text = f"{format_expr(expr.subject, _ATOM)}.{expr.field.text}"
        case n.Call():
            text = f"{expr.function.key}({_commas(expr.arguments)})"
        case n.Citation():
            text = _join(expr.block.text, expr.first, expr.last and f"through {expr.last}")
        case n.Under():
            binding, text = _SIGNED, f"{expr.measure} under {format_expr(expr.citation)}"
        case n.Unary():
            binding = _BINDING["not"] if expr.operator == "not" else _SIGNED
            text = ("not " if expr.operator == "not" else "-") + format_expr(expr.operand, binding)
        case n.Binary():
            binding = _BINDING[expr.operator]
            left = binding + (binding in (_BINDING["implies"], _BINDING["=="]))
            right = binding + (expr.operator != "implies")
            text = f"{format_expr(expr.left, left)} {expr.operator} {format_expr(expr.right, right)}"
        case n.Conditional():
            binding = 0
            condition, then = format_expr(expr.condition, 1), format_expr(expr.then, 1)
            text = f"if {condition} then {then} else {format_expr(expr.otherwise)}"
        case _:
            raise InternalError(f"cannot print {expr!r}")
    return f"({text})" if binding < context else text


def format_clause(clause: n.Clause) -> str:
    """A clause's own line, without its label or the clauses nested in it."""
    guards = _join(_part("if", clause.condition, ":", 1), _part("from", clause.source, ":"))
    if isinstance(clause.action, n.Block):
        return _join(guards, _part("up to", clause.limit, ":", 1)) or "in order:"
    return _join(guards, format_action(clause.action), _part("up to", clause.limit))


def format_action(action: n.Action) -> str:
    match action:
        case n.Pay():
            claims = ", ".join(_join(claim.debt, format_expr(claim.payee)) for claim in action.claims)
            return _join("pay", claims, action.sharing, _part("until irr", action.hurdle))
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
        case n.Cure():
            return f"cure {_commas(action.tests)} by {format_action(action.remedy).removeprefix('apply ')}"
        case n.Block():
            return "in order:"
        case n.Split():
            return "split:"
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
            word = "by" if action.entry == "reduce" else "to"
            return _join(action.entry, action.ledger.text, _part(word, action.amount))
    raise InternalError(f"cannot print {action!r}")


def format_setting(setting: n.Setting) -> str:
    segments = (
        _join(format_expr(part.value), _part("for", part.length), _part("until", part.until))
        for part in setting.segments
    )
    return f"{format_expr(setting.target, _ATOM)} = {', then '.join(segments)}"


def format_declaration(declaration: n.Declaration) -> str:
    """A declaration's first line."""
    return _declaration(declaration)[0]


def _digits(value: Decimal, grouping: str = "") -> str:
    text = format(value, f"{grouping}f")
    return text.rstrip("0").rstrip(".") if "." in text else text


def _join(*parts: str | None) -> str:
    return " ".join(filter(None, parts))


def _commas(items: Iterable[n.Node]) -> str:
    return ", ".join(map(format_expr, items))


def _part(keyword: str, expr: n.Expr | None, suffix: str = "", context: int = 0) -> str:
    return "" if expr is None else f"{keyword} {format_expr(expr, context)}{suffix}"


def _quoted(title: str | None) -> str:
    return "" if title is None else f'"{title}"'


def _line(node: n.Line, text: str, indent: str) -> Iterator[str]:
    yield from (comment and indent + comment for comment in node.comments.before)
    rows = _wrap(node, indent + text)
    yield from rows[:-1]
    yield rows[-1] + (f"  {node.comments.after}" if node.comments.after else "")


def _wrap(node: n.Line, row: str) -> list[str]:
    """Break a long line inside brackets, around the expression that ends it."""
    ends = (
        [(format_expr(item), item) for item in node.walk() if isinstance(item, n.Expr)]
        if len(row) > _WIDTH
        else []
    )
    for text, expr in ends:
        if row.endswith(f" {text}") and len(text) > _WIDTH // 3:
            head = row.removesuffix(text)
            indent = " " * (len(row) - len(row.lstrip())) + 2 * _INDENT
            if isinstance(expr, n.List | n.Call):
                items = expr.items if isinstance(expr, n.List) else expr.arguments
                pieces = [f"{format_expr(item)}," for item in items[:-1]] + [format_expr(items[-1])]
                opening, closing = text.removesuffix(_commas(items) + text[-1]), text[-1]
            elif isinstance(expr, n.Binary | n.Conditional):
                pieces, opening, closing = _pieces(expr), "(", ")"
            else:
                break
            rows = [head + opening, indent + pieces[0]]
            for piece in pieces[1:]:
                if len(rows[-1]) + len(piece) < _WIDTH - 1:
                    rows[-1] += f" {piece}"
                else:
                    rows.append(indent + piece)
            return [*rows[:-1], rows[-1] + closing]
    return [row]


def _pieces(expr: n.Expr) -> list[str]:
    if isinstance(expr, n.Conditional):
        first, *rest = _pieces(expr.otherwise)
        return [_part("if", expr.condition, "", 1), _part("then", expr.then, "", 1), f"else {first}", *rest]
    if not isinstance(expr, n.Binary):
        return [format_expr(expr)]
    binding = _BINDING[expr.operator]
    chains = binding not in (_BINDING["implies"], _BINDING["=="])
    if chains and isinstance(expr.left, n.Binary) and _BINDING[expr.left.operator] == binding:
        left = _pieces(expr.left)
    else:
        left = [format_expr(expr.left, binding + (not chains))]
    return [*left, f"{expr.operator} {format_expr(expr.right, binding + (expr.operator != 'implies'))}"]


def _clauses(clauses: Sequence[n.Clause], indent: str) -> Iterator[str]:
    width = max((len(clause.label) + 1 for clause in clauses if clause.label), default=0)
    # A line without a label cannot be padded: that would indent it.
    for clause in clauses:
        label = clause.label.ljust(width) if clause.label else ""
        yield from _line(clause, label + format_clause(clause), indent)
        yield from _nested(clause.action, indent + " " * len(label) + _INDENT)


def _nested(action: n.Action, indent: str) -> Iterator[str]:
    if isinstance(action, n.Block):
        yield from _clauses(action.clauses, indent)
    elif isinstance(action, n.Split):
        for share in action.shares:
            clause, fraction = share.clause, format_expr(share.fraction)
            text = _join(clause.label, format_clause(clause))
            plain = isinstance(clause.action, n.Pay) and text.startswith("pay ")
            yield from _line(share, f"{fraction} to {text[4:]}" if plain else f"{fraction}: {text}", indent)
            yield from _nested(clause.action, indent + _INDENT)


def _body(lines: Iterable[n.Line], prefixed: bool = False) -> list[str]:
    rows: list[str] = []
    for line in lines:
        match line:
            case n.Setting():
                text = "given " * prefixed + format_setting(line)
            case n.Expect():
                text = "expect " * prefixed + _join(format_expr(line.condition), _part("within", line.within))
            case n.Row():
                text = f"{line.date}: {format_expr(line.value)}"
        rows += _line(line, text, _INDENT)
    return rows


def _declaration(node: n.Declaration) -> tuple[str, list[str]]:
    name = f"{node.kind} {node.name.text}" if isinstance(node, n.Named) else ""

    def options(*parts: str | None) -> tuple[str, list[str]]:
        listed = ", ".join(filter(None, parts))
        return (f"{name}: {listed}" if listed else name), []

    match node:
        case n.Header():
            return f'deal "{node.title}":', _body(node.settings)
        case n.Collateral():
            return _join("collateral", _quoted(node.title)) + ":", _body(node.settings)
        case n.Files():
            return "files:", _body(node.settings)
        case n.Index():
            return options()
        case n.Input():
            return options(_join(node.unit.key, _part("=", node.default)))
        case n.Param() | n.Define():
            return f"{name} = {format_expr(node.value)}", []
        case n.Table():
            return f"{name}:", _body(node.rows)
        case n.Note():
            always = node.deferrable == n.Truth(value=True)
            return options(
                _join(format_expr(node.size) if node.size else "", _part("at", node.coupon)),
                "residual" * node.residual,
                node.day_count,
                "deferrable" if always else _part("deferrable while", node.deferrable),
                _ARREARS[node.arrears],
            )
        case n.Fee():
            amount = _join(format_expr(node.amount), node.basis) if node.amount else "residual"
            return options(amount, node.day_count, _part("interest on arrears at", node.arrears_rate))
        case n.Group():
            return options(_commas(node.members))
        case n.Account():
            collects = f"collects {_commas(node.collects)}" if node.collects else ""
            return options(collects, _part("opens with", node.opening), _part("earns", node.rate))
        case n.Ledger():
            return options(_part("opens with", node.opening))
        case n.Event():
            return options(_join(_part("when", node.when), _part("until", node.until)))
        case n.Test():
            return options(format_expr(node.comparison), _part("when", node.when))
        case n.Sequence():
            return _join(name, _quoted(node.title)) + ":", list(_clauses(node.clauses, _INDENT))
        case n.Waterfall():
            head = _join(
                name, _quoted(node.title), _part("from", node.account), _part("if", node.condition, "", 1)
            )
            return f"{head}:", list(_clauses(node.clauses, _INDENT))
        case n.Invariant():
            return f'invariant "{node.title}":', _body(node.conditions)
        case n.Scenario():
            return _join("scenario", node.name.text, _part("extends", node.parent)) + ":", _body(
                node.settings
            )
        case n.Example():
            head = _join(
                f'example "{node.title}"',
                _part("under", node.scenario),
                f"on {node.date}" if node.date else None,
            )
            return f"{head}:", _body(node.lines, prefixed=True)
    raise InternalError(f"cannot print {node!r}")
