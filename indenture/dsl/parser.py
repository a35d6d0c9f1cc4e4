"""Build the syntax tree. A bad line is reported and left out, so that one pass finds every error."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from lark import Token, Tree

from indenture.dsl import limits
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Diagnostic, InputError, Span, error
from indenture.dsl.grammar import parse_line
from indenture.dsl.lines import NO_HEADING, Heading, LogicalLine, outline
from indenture.dsl.tokens import token_value
from indenture.dsl.typography import normalise

_LABEL = re.compile(r"\s*((?:\([\w.-]+\)|\w+\.(?!\w))+)")

_Fields = dict[str, Any]
"""Some fields of a node, by name. Each option on a line, such as `up to $1m`, gives a few."""


@dataclass
class Parsed:
    """The tree of the lines that parsed, and what was wrong with the others."""

    file: n.File
    errors: list[Diagnostic] = field(default_factory=list)
    lost: set[str] = field(default_factory=set)
    """The words on lines that did not parse. Errors about these would only be echoes."""
    warnings: list[Diagnostic] = field(default_factory=list)


def parse_file(text: str, file: str) -> Parsed:
    """Parse a whole deal.

    Args:
        text: The deal, as typed or pasted.
        file: What messages call it.
    """
    parsed = Parsed(n.File(declarations=()))
    lines, comments = outline(normalise(text), file, parsed.errors, parsed.warnings)
    declarations = _parse_block(lines, "declaration", parsed, NO_HEADING)
    parsed.file = n.File(declarations=declarations, comments=comments, span=Span(file))
    return parsed


def parse_fragment(text: str, start: str, origin: str) -> Any:
    """Parse one expression or setting given outside a file, such as by `--set`.

    Args:
        text: What the user gave.
        start: The rule of the grammar that it must follow, such as `expr` or `setting`.
        origin: What messages call it.
    """
    text = normalise(text).replace("\n", " ")
    line = LogicalLine(origin, number=1, indent=0, rows=[text], code=text, comments=n.Comments())
    builder = _Builder(line, Parsed(n.File(declarations=())), NO_HEADING)
    return builder.build(parse_line(line, start))


def _parse_block(lines: list[LogicalLine], start: str, parsed: Parsed, heading: Heading) -> tuple[Any, ...]:
    """A node for each line that follows the rule `start`. The others are reported in `parsed`."""
    nodes = []
    for line in lines:
        try:
            nodes.append(_parse_line(line, start, parsed, heading))
        except InputError as problem:
            parsed.errors.extend(problem.diagnostics)
            _record_lost_words([line], parsed)
        if len(parsed.errors) > limits.ERRORS:
            raise InputError(*parsed.errors[: limits.ERRORS])
    return tuple(nodes)


def _parse_line(line: LogicalLine, start: str, parsed: Parsed, outer: Heading) -> Any:
    """The node of one line, with those of the lines indented under it."""
    if line.broken:
        raise InputError
    label = _LABEL.match(line.code) if start == "clause" else None
    heading = outer.under(label[1]) if label else outer
    builder = _Builder(line, parsed, heading)
    node = builder.build(parse_line(line, start, heading))
    if start == "expr":
        # Only an invariant has lines that are bare expressions.
        node = n.Expect(condition=node, span=line.span())
    if line.children and not builder.took_block:
        message = "this line is indented, but the line above opens no block"
        hint = "a line continues only inside brackets"
        parsed.errors.append(Diagnostic(message, line.children[0].span(outer), hint))
        _record_lost_words(line.children, parsed)
    return node.but(comments=line.comments)


def _record_lost_words(lines: list[LogicalLine], parsed: Parsed) -> None:
    for line in lines:
        parsed.lost.update(re.findall(r"[\w-]+", line.code.casefold()))
        _record_lost_words(line.children, parsed)


def _word_as_text(value: n.Expr) -> n.Expr:
    """Among plain values a bare word, such as `B2`, names nothing in the deal."""
    if isinstance(value, n.Name):
        return n.Text(value=value.text, spelling=value.text, span=value.span)
    return value


class _Builder:
    """Turns one line's parse tree into nodes.

    Each rule `name` of `grammar.lark` has a method `_name`, which takes that rule's children, already built.
    """

    def __init__(self, line: LogicalLine, parsed: Parsed, heading: Heading) -> None:
        self.line = line
        self.parsed = parsed
        self.heading = heading
        self.took_block = False

    def build(self, item: Tree[Token] | Token | None) -> Any:
        if item is None:
            return None
        if isinstance(item, Token):
            return token_value(item, self.place(item))
        parts = [self.build(child) for child in item.children]
        rule: Callable[..., Any] = getattr(self, f"_{item.data}")
        result = rule(*parts)
        if isinstance(result, n.Node) and not result.span.line and not item.meta.empty:
            return result.but(span=self.place(item.meta))
        return result

    def place(self, position: Any) -> Span:
        """The span of a token or rule, as far as the end of the row on which it starts."""
        if position.end_line == position.line:
            end_column = position.end_column
        else:
            end_column = len(self.line.rows[position.line - 1]) + 1
        return self.line.span_at(position.line, position.column, end_column - position.column, self.heading)

    def body(self, start: str, title: str | None = None, *, optional: bool = False) -> tuple[Any, ...]:
        """The nodes of the lines indented under this one. A `title` starts a new heading for them."""
        self.took_block = True
        if not self.line.children and not optional:
            raise error("this block is empty", self.line.span(self.heading), "indent its lines below it")
        heading = self.heading if title is None else Heading(title)
        return _parse_block(self.line.children, start, self.parsed, heading)

    def options(self, options: tuple[_Fields, ...]) -> _Fields:
        """The fields that a line's options give together."""
        merged: _Fields = {}
        for option in options:
            if option.keys() & merged.keys():
                raise error("this line gives the same option twice", self.line.span(self.heading))
            merged |= option
        return merged

    # Rules that only pass on their children

    def _same(self, part: Any) -> Any:
        return part

    def _tuple(self, *parts: Any) -> tuple[Any, ...]:
        return parts

    _name = _literal = _basis = _debt = _measure = _given = _between = _map = _shift = _same
    _members = _claims = _tuple

    # Expressions

    def _truth(self, word: str) -> n.Node:
        return n.Truth(value=word == "true")

    def _range(self, first: n.Name, last: n.Name) -> n.Node:
        return n.Range(first=first, last=last)

    def _list(self, *items: n.Expr) -> n.Node:
        return n.List(items=items)

    def _attribute(self, subject: n.Expr, name: n.Name) -> n.Node:
        return n.Attribute(subject=subject, field=name)

    def _unary(self, operator: Any, operand: n.Expr) -> n.Node:
        return n.Unary(operator=operator, operand=operand)

    def _binary(self, left: n.Expr, operator: Any, right: n.Expr) -> n.Node:
        return n.Binary(operator=operator, left=left, right=right)

    def _conditional(self, condition: n.Expr, then: n.Expr, otherwise: n.Expr) -> n.Node:
        return n.Conditional(condition=condition, then=then, otherwise=otherwise)

    def _call(self, function: n.Name, *parts: Any) -> n.Node:
        *arguments, where, by = parts
        return n.Call(function=function, arguments=tuple(arguments), where=where, by=by)

    def _citation(self, block: n.Name, first: str | None, last: str | None) -> n.Node:
        return n.Citation(block=block, first=first, last=last)

    def _under(self, measure: Any, citation: n.Citation) -> n.Node:
        return n.Under(measure=measure.split()[0], citation=citation)

    # Clauses

    def _clause(
        self, label: str | None, condition: n.Expr | None, source: n.Name | None, body: Any
    ) -> n.Node:
        if isinstance(body, n.Action):
            fields = {"action": body}
        elif body is None:
            fields = self._block()
        else:
            fields = body
        if source:
            fields = self.options((fields, {"source": source}))
        return n.Clause(label=label, condition=condition, span=self.line.span(self.heading), **fields)

    def _limited(self, action: n.Action, *options: _Fields) -> _Fields:
        """An action and its options, some of which belong to its payment and the rest to the clause."""
        fields = self.options(options)
        payment_fields = {name: fields.pop(name) for name in ("sharing", "hurdle") if name in fields}
        if not payment_fields:
            return {"action": action, **fields}
        if isinstance(action, n.Pay):
            return {"action": action.but(**payment_fields), **fields}
        if isinstance(action, n.Cure) and isinstance(action.remedy, n.Pay):
            return {"action": action.but(remedy=action.remedy.but(**payment_fields)), **fields}
        raise error("`pro rata`, `in order` and `until irr` go only with a list of payees", action.span)

    def _block(self) -> _Fields:
        return {"action": n.Block(clauses=self.body("clause"), span=self.line.span(self.heading))}

    def _capped_block(self, limit: n.Expr) -> _Fields:
        return self._block() | {"limit": limit}

    def _split(self) -> n.Node:
        return n.Split(shares=self.body("share"))

    def _share(self, fraction: n.Expr, claims: tuple[n.Claim, ...], *options: _Fields) -> n.Node:
        pay = n.Pay(claims=claims, span=claims[0].span)
        return n.Share(fraction=fraction, clause=self._clause(None, None, None, self._limited(pay, *options)))

    def _share_clause(self, fraction: n.Expr, clause: n.Clause) -> n.Node:
        return n.Share(fraction=fraction, clause=clause)

    def _claim(self, debt: Any, payee: n.Name | n.Range, limit: n.Expr | None) -> n.Node:
        return n.Claim(debt=debt, payee=payee, limit=limit)

    def _pay(self, claims: tuple[n.Claim, ...]) -> n.Node:
        return n.Pay(claims=claims)

    def _deposit(self, account: n.Name) -> n.Node:
        return n.Deposit(account=account)

    def _draw(self, account: n.Name) -> n.Node:
        return n.Draw(account=account)

    def _apply(self, sequence: n.Name) -> n.Node:
        return n.Apply(sequence=sequence)

    def _reinvest(self) -> n.Node:
        return n.Reinvest()

    def _rerun(self, citation: n.Citation) -> n.Node:
        return n.Rerun(citation=citation)

    def _cure(self, *parts: Any) -> n.Node:
        *tests, remedy = parts
        if isinstance(remedy, n.Name):
            remedy = n.Apply(sequence=remedy, span=remedy.span)
        return n.Cure(tests=tuple(tests), remedy=remedy)

    def _receive(self, amount: n.Expr) -> n.Node:
        return n.Receive(amount=amount)

    def _issue(self, amount: n.Expr, note: n.Name, price: n.Expr | None) -> n.Node:
        return n.Issue(amount=amount, note=note, price=price)

    def _sell(self, price: n.Expr | None) -> n.Node:
        return n.Sell(price=price)

    def _write_down(self, notes: Any, sharing: _Fields | None, amount: n.Expr) -> n.Node:
        return n.Write(direction="down", notes=notes, amount=amount, **(sharing or {}))

    def _write_up(self, notes: Any, sharing: _Fields | None, amount: n.Expr) -> n.Node:
        return n.Write(direction="up", notes=notes, amount=amount, **(sharing or {}))

    def _book_add(self, amount: n.Expr, ledger: n.Name) -> n.Node:
        return n.Book(entry="add", ledger=ledger, amount=amount)

    def _book_reduce(self, ledger: n.Name, amount: n.Expr) -> n.Node:
        return n.Book(entry="reduce", ledger=ledger, amount=amount)

    def _book_set(self, ledger: n.Name, amount: n.Expr) -> n.Node:
        return n.Book(entry="set", ledger=ledger, amount=amount)

    # Options, each a few fields of the node that they belong to

    def _sharing(self, words: str) -> _Fields:
        return {"sharing": words}

    def _limit(self, limit: n.Expr) -> _Fields:
        return {"limit": limit}

    def _hurdle(self, rate: n.Expr) -> _Fields:
        return {"hurdle": rate}

    def _source(self, account: n.Name) -> _Fields:
        return {"source": account}

    def _residual(self) -> _Fields:
        return {"residual": True}

    def _day_count(self, spelling: str) -> _Fields:
        return {"day_count": spelling}

    def _deferrable(self, condition: n.Expr | None) -> _Fields:
        return {"deferrable": condition or n.Truth(value=True, span=self.line.span())}

    def _simple_arrears(self) -> _Fields:
        return {"arrears": "simple"}

    def _free_arrears(self) -> _Fields:
        return {"arrears": "none"}

    def _coupon(self, first: n.Expr, *steps: n.CouponStep) -> _Fields:
        return {"coupon": first, "steps": steps}

    def _coupon_step(self, start: n.Expr, coupon: n.Expr) -> n.Node:
        return n.CouponStep(start=start, coupon=coupon)

    def _bonds(self, count: n.Expr) -> _Fields:
        return {"bonds": count}

    def _arrears_rate(self, rate: n.Expr) -> _Fields:
        return {"arrears_rate": rate}

    def _collects(self, _: str, *kinds: n.Name) -> _Fields:
        return {"collects": kinds}

    def _opens(self, amount: n.Expr) -> _Fields:
        return {"opening": amount}

    def _earns(self, rate: n.Expr) -> _Fields:
        return {"rate": rate}

    def _scale(self, words: str) -> _Fields:
        return {"scale": words.removeprefix("in ")}

    def _heading(self, heading: n.Text) -> _Fields:
        return {"heading": heading.value}

    def _blank(self, value: n.Expr) -> _Fields:
        return {"blank": _word_as_text(value)}

    # Lines inside blocks

    def _entry(self, key: n.Expr, *values: n.Expr) -> n.Node:
        values = tuple(map(_word_as_text, values))
        if isinstance(key, n.Name) and key.key in ("columns", "otherwise"):
            return n.Entry.model_validate({"role": key.key, "values": values})
        return n.Entry(key=_word_as_text(key), values=values)

    def _segment(self, value: n.Expr, length: n.Expr | None, until: n.Expr | None) -> n.Node:
        return n.Segment(value=value, length=length, until=until)

    def _setting(self, target: n.Expr, *segments: n.Segment) -> n.Node:
        return n.Setting(target=target, segments=segments)

    def _listing_setting(self, target: n.Expr, first: n.Segment, *rest: n.Segment | n.Expr) -> n.Node:
        """Values that follow the first, with no `then`, make a list with it."""
        if items := [part for part in rest if isinstance(part, n.Expr)]:
            first = first.but(value=n.List(items=(first.value, *items), span=first.span))
        return self._setting(target, first, *(part for part in rest if isinstance(part, n.Segment)))

    def _day_count_setting(self, spelling: str) -> n.Node:
        span = self.line.span()
        value = n.Name(text=spelling, span=span)
        return self._setting(n.Name(text="day_count", span=span), n.Segment(value=value, span=span))

    def _row(self, date: n.Date, value: n.Expr) -> n.Node:
        return n.Row(date=date.value, value=value)

    def _expect(self, condition: n.Expr, within: n.Expr | None) -> n.Node:
        return n.Expect(condition=condition, within=within)

    # Declarations

    def _header(self, title: n.Text) -> n.Node:
        return n.Header(title=title.value, settings=self.body("deal_setting"))

    def _collateral(self, title: n.Text | None) -> n.Node:
        return n.Collateral(title=title.value if title else None, settings=self.body("setting"))

    def _files(self) -> n.Node:
        return n.Files(settings=self.body("setting"))

    def _index(self, name: n.Name, compounding: n.Compounding | None) -> n.Node:
        return n.Index(name=name, compounding=compounding)

    def _compounding(self, calendar: n.Name, day_count: str, days: n.Number | None, shift: Any) -> n.Node:
        if days and not (days.value % 1 == 0 and days.value <= limits.LOOK_BACK):
            raise error(
                f"a look-back is a whole number of business days, up to {limits.LOOK_BACK}", days.span
            )
        look_back = int(days.value) if days else 0
        return n.Compounding(
            calendar=calendar.key, day_count=day_count, look_back=look_back, shifted=bool(shift)
        )

    def _input(self, name: n.Name, unit: n.Name, default: n.Expr | None) -> n.Node:
        return n.Input(name=name, unit=unit, default=default)

    def _param(self, name: n.Name, value: n.Expr) -> n.Node:
        return n.Param(name=name, value=value)

    def _define(self, name: n.Name, value: n.Expr) -> n.Node:
        return n.Define(name=name, value=value)

    def _table(self, name: n.Name) -> n.Node:
        return n.Table(name=name, rows=self.body("row"))

    def _axis(self, unit: n.Name, between: Any) -> n.Node:
        return n.Axis(unit=unit, between=between)

    def _table_file(self, path: n.Text, *options: _Fields) -> n.Node:
        return n.TableFile(path=path.value, **self.options(options))

    def _lookup(self, name: n.Name, rows: n.Axis, columns: n.Axis | None, source: Any = None) -> n.Node:
        axes = (rows, columns) if columns else (rows,)
        return n.Lookup(name=name, axes=axes, source=source, rows=() if source else self.body("entry"))

    def _column(self, name: n.Name, unit: n.Name, *rest: Any) -> n.Node:
        *options, has_map = rest
        rows = self.body("entry") if has_map else ()
        return n.Column(name=name, unit=unit, rows=rows, **self.options(tuple(options)))

    def _import(self, file: n.Text | n.Name) -> n.Node:
        if isinstance(file, n.Name):
            return n.Import(path=file.key, standard=True)
        return n.Import(path=file.value)

    def _note(self, name: n.Name, first: n.Expr | _Fields, *rest: Any) -> n.Node:
        """`first` is the size, or else the option `residual`."""
        if isinstance(first, dict):
            return n.Note(name=name, **self.options((first, *filter(None, rest))))
        return n.Note(name=name, size=first, **self.options(tuple(filter(None, rest))))

    def _fee(self, name: n.Name, first: n.Expr | _Fields, *rest: Any) -> n.Node:
        """`first` is the amount, or else the option `residual`."""
        if isinstance(first, dict):
            return n.Fee(name=name, **self.options(rest))
        basis, *options = rest
        return n.Fee(name=name, amount=first, basis=basis, **self.options(tuple(options)))

    def _group(self, name: n.Name, members: Any) -> n.Node:
        return n.Group(name=name, members=members)

    def _account(self, name: n.Name, *options: Any) -> n.Node:
        return n.Account(name=name, **self.options(tuple(filter(None, options))))

    def _ledger(self, name: n.Name, opening: _Fields | None) -> n.Node:
        return n.Ledger(name=name, **(opening or {}))

    def _event(self, name: n.Name, when: n.Expr, until: n.Expr | None) -> n.Node:
        return n.Event(name=name, when=when, until=until)

    def _test(self, name: n.Name, comparison: n.Expr, when: n.Expr | None) -> n.Node:
        return n.Test(name=name, comparison=comparison, when=when)

    def _sequence(self, name: n.Name, heading: n.Text | None) -> n.Node:
        title = heading.value if heading else None
        return n.Sequence(name=name, title=title, clauses=self.body("clause", title or name.text))

    def _waterfall(self, name: n.Name, heading: n.Text | None, account: n.Name, condition: Any) -> n.Node:
        title = heading.value if heading else None
        clauses = self.body("clause", title or name.text)
        return n.Waterfall(name=name, title=title, account=account, condition=condition, clauses=clauses)

    def _invariant(self, title: n.Text, condition: n.Expr | None) -> n.Node:
        inline = (n.Expect(condition=condition, span=condition.span),) if condition else ()
        return n.Invariant(title=title.value, conditions=inline + self.body("expr", optional=bool(inline)))

    def _scenario(self, name: n.Name, parent: n.Name | None) -> n.Node:
        return n.Scenario(name=name, parent=parent, settings=self.body("setting", optional=True))

    def _example(self, title: n.Text, scenario: n.Name | None, date: n.Date | None) -> n.Node:
        day = date.value if date else None
        return n.Example(title=title.value, scenario=scenario, date=day, lines=self.body("assertion"))
