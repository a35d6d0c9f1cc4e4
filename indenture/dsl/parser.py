"""Build the syntax tree. A bad line is reported and left out, so that one pass finds every error."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

from lark import Token, Tree

from indenture.dsl import limits
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Diagnostic, InputError, Span, error, listing
from indenture.dsl.grammar import parse_line
from indenture.dsl.lines import LogicalLine, outline
from indenture.dsl.text import normalise
from indenture.dsl.vocabulary import DAY_COUNTS

_SCALES = {"": 0, "k": 3, "m": 6, "mm": 6, "b": 9, "bn": 9, "%": -2, "bp": -4, "bps": -4}
_LABEL = re.compile(r"\s*((?:\([\w.-]+\)|\w+\.(?!\w))+)")


@dataclass
class Parsed:
    file: n.File
    errors: list[Diagnostic] = field(default_factory=list)
    lost: set[str] = field(default_factory=set)
    """The words on lines that did not parse. Errors about these would only be echoes."""


def parse_file(text: str, file: str) -> Parsed:
    parsed = Parsed(n.File(declarations=()))
    lines, comments = outline(normalise(text), file, parsed.errors)
    declarations = _block(lines, "declaration", parsed, "")
    parsed.file = n.File(declarations=declarations, comments=comments, span=Span(file))
    return parsed


def parse_fragment(text: str, start: str, origin: str) -> Any:
    """One expression or setting given outside a file, such as by `--set`."""
    text = normalise(text).replace("\n", " ")
    line = LogicalLine(origin, 1, 0, [text], text, n.Comments())
    return _Builder(line, Parsed(n.File(declarations=())), "").build(parse_line(line, start))


def _block(lines: list[LogicalLine], start: str, parsed: Parsed, heading: str) -> tuple[Any, ...]:
    built = []
    for line in lines:
        label = _LABEL.match(line.code) if start == "clause" else None
        own = heading + ("" if ", clause " in heading else ", clause ") + label[1] if label else heading
        try:
            if line.broken:
                raise InputError
            builder = _Builder(line, parsed, own)
            node = builder.build(parse_line(line, start, own))
            if start == "expr":
                node = n.Expect(condition=node, span=line.span())
            if line.children and not builder.took_block:
                parsed.errors.append(
                    Diagnostic(
                        "this line is indented, but the line above opens no block",
                        line.children[0].span(clause=heading),
                        "a line continues only inside brackets",
                    )
                )
                _lose(line.children, parsed)
            built.append(node.but(comments=line.comments))
        except InputError as problem:
            parsed.errors.extend(problem.diagnostics)
            _lose([line], parsed)
        if len(parsed.errors) > limits.ERRORS:
            raise InputError(*parsed.errors[: limits.ERRORS])
    return tuple(built)


def _lose(lines: list[LogicalLine], parsed: Parsed) -> None:
    for line in lines:
        parsed.lost.update(re.findall(r"[\w-]+", line.code.casefold()))
        _lose(line.children, parsed)


def _words(token: str) -> Any:
    return " ".join(token.casefold().replace("-", " ").split()) if token[0].isalpha() else str(token)


class _Builder:
    """Turns one line's parse tree into nodes. Each `_rule` method takes that rule's children."""

    def __init__(self, line: LogicalLine, parsed: Parsed, heading: str) -> None:
        self.line, self.parsed, self.heading = line, parsed, heading
        self.took_block = False

    def build(self, item: Tree[Token] | Token | None) -> Any:
        if item is None:
            return None
        if isinstance(item, Token):
            return self.token(item)
        parts = [self.build(child) for child in item.children]
        rule: Callable[..., Any] = getattr(self, f"_{item.data}")
        result = rule(*parts)
        if isinstance(result, n.Node) and not result.span.line and not item.meta.empty:
            return result.but(span=self.place(item.meta))
        return result

    def place(self, where: Any) -> Span:
        end = where.end_column if where.end_line == where.line else len(self.line.raw[where.line - 1]) + 1
        return self.line.span(where.line, where.column, end - where.column, self.heading)

    def body(self, start: str, heading: str | None = None, *, optional: bool = False) -> tuple[Any, ...]:
        self.took_block = True
        if not self.line.children and not optional:
            raise error(
                "this block is empty", self.line.span(clause=self.heading), "indent its lines below it"
            )
        return _block(self.line.children, start, self.parsed, self.heading if heading is None else heading)

    def options(self, options: tuple[dict[str, Any], ...]) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        for option in options:
            if option.keys() & merged.keys():
                raise error("this line gives the same option twice", self.line.span(clause=self.heading))
            merged |= option
        return merged

    # Tokens

    def token(self, token: Token) -> Any:
        span, text = self.place(token), str(token)
        match token.type:
            case "NAME":
                return n.Name(text=text, span=span)
            case "STRING":
                return n.Text(value=text[1:-1], span=span)
            case "LABEL":
                return text
            case "DAY_COUNT":
                spelling = "".join(text.casefold().split()).replace("actual", "act").removesuffix("f")
                if spelling not in DAY_COUNTS:
                    raise error(f"unknown day count `{text}`", span, f"use {listing(DAY_COUNTS)}")
                return spelling
            case "DATE":
                try:
                    day = datetime.date(*map(int, text.split("-")))
                except ValueError:
                    raise error(f"`{text}` is not a date", span, "dates are year-month-day") from None
                if not 1900 <= day.year <= 2200:
                    raise error(f"`{text}` is not between the years 1900 and 2200", span)
                return n.Date(value=day, span=span)
            case "DURATION" | "NUMBER" | "MONEY":
                return self.quantity(token.type, text, span)
        return _words(text)

    def quantity(self, kind: str, text: str, span: Span) -> n.Value:
        parts = re.fullmatch(r"([$€£]?)\s*([\d.,]+(?:[eE][-+]?\d+)?)\s*(.*)", text, re.S)
        assert parts
        symbol, digits, suffix = parts[1], parts[2], parts[3].casefold()
        mantissa, _, power = digits.replace(",", "").lower().partition("e")
        value = Decimal(f"{mantissa}e{int(power or 0) + _SCALES.get(suffix, 0)}")
        if value >= limits.MAGNITUDE or len(digits) > limits.NUMBER_LENGTH:
            raise error(f"`{text}` is too large or too long", span, "numbers must be below 10^15")
        if kind == "DURATION":
            return n.Duration.model_validate({"count": value, "unit": suffix.removesuffix("s"), "span": span})
        if kind == "NUMBER":
            return n.Number(value=value, spelling=digits + suffix, span=span)
        if not suffix and re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", digits):
            raise error(
                f"`{text}` could be a decimal or thousands",
                span,
                f"write `{text.replace('.', ',')}` for thousands, or `{text}0` for a decimal",
            )
        spelling = symbol + digits + suffix
        return n.Money.model_validate({"value": value, "symbol": symbol, "spelling": spelling, "span": span})

    def _same(self, part: Any) -> Any:
        return part

    def _tuple(self, *parts: Any) -> tuple[Any, ...]:
        return parts

    _name = _literal = _basis = _debt = _measure = _given = _same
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

    def _call(self, function: n.Name, *arguments: n.Expr) -> n.Node:
        return n.Call(function=function, arguments=arguments)

    def _citation(self, block: n.Name, first: str | None, last: str | None) -> n.Node:
        return n.Citation(block=block, first=first, last=last)

    def _under(self, measure: Any, citation: n.Citation) -> n.Node:
        return n.Under(measure=measure.split()[0], citation=citation)

    # Clauses

    def _clause(
        self, label: str | None, condition: n.Expr | None, source: n.Name | None, body: Any
    ) -> n.Node:
        fields = {"action": body} if isinstance(body, n.Action) else body or self._block()
        if source:
            fields = self.options((fields, {"source": source}))
        return n.Clause(label=label, condition=condition, span=self.line.span(clause=self.heading), **fields)

    def _limited(self, action: n.Action, *options: dict[str, Any]) -> dict[str, Any]:
        fields = self.options(options)
        if terms := {name: fields.pop(name) for name in ("sharing", "hurdle") if name in fields}:
            pay = action.remedy if isinstance(action, n.Cure) else action
            if not isinstance(pay, n.Pay):
                raise error(
                    "`pro rata`, `in order` and `until irr` go only with a list of payees", action.span
                )
            action = pay.but(**terms) if pay is action else action.but(remedy=pay.but(**terms))
        return {"action": action, **fields}

    def _block(self) -> dict[str, Any]:
        return {"action": n.Block(clauses=self.body("clause"), span=self.line.span(clause=self.heading))}

    def _capped_block(self, limit: n.Expr) -> dict[str, Any]:
        return self._block() | {"limit": limit}

    def _split(self) -> n.Node:
        return n.Split(shares=self.body("share"))

    def _share(self, fraction: n.Expr, claims: tuple[n.Claim, ...], *options: dict[str, Any]) -> n.Node:
        pay = n.Pay(claims=claims, span=claims[0].span)
        return n.Share(fraction=fraction, clause=self._clause(None, None, None, self._limited(pay, *options)))

    def _share_clause(self, fraction: n.Expr, clause: n.Clause) -> n.Node:
        return n.Share(fraction=fraction, clause=clause)

    def _claim(self, debt: Any, payee: n.Name | n.Range) -> n.Node:
        return n.Claim(debt=debt, payee=payee)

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

    def _sell(self, price: n.Expr | None) -> n.Node:
        return n.Sell(price=price)

    def _write_down(self, notes: Any, sharing: dict[str, Any] | None, amount: n.Expr) -> n.Node:
        return n.Write(direction="down", notes=notes, amount=amount, **(sharing or {}))

    def _write_up(self, notes: Any, sharing: dict[str, Any] | None, amount: n.Expr) -> n.Node:
        return n.Write(direction="up", notes=notes, amount=amount, **(sharing or {}))

    def _book_add(self, amount: n.Expr, ledger: n.Name) -> n.Node:
        return n.Book(entry="add", ledger=ledger, amount=amount)

    def _book_reduce(self, ledger: n.Name, amount: n.Expr) -> n.Node:
        return n.Book(entry="reduce", ledger=ledger, amount=amount)

    def _book_set(self, ledger: n.Name, amount: n.Expr) -> n.Node:
        return n.Book(entry="set", ledger=ledger, amount=amount)

    # Options, each a few fields of the node that they belong to

    def _sharing(self, words: str) -> dict[str, Any]:
        return {"sharing": words}

    def _limit(self, limit: n.Expr) -> dict[str, Any]:
        return {"limit": limit}

    def _hurdle(self, rate: n.Expr) -> dict[str, Any]:
        return {"hurdle": rate}

    def _source(self, account: n.Name) -> dict[str, Any]:
        return {"source": account}

    def _residual(self) -> dict[str, Any]:
        return {"residual": True}

    def _day_count(self, spelling: str) -> dict[str, Any]:
        return {"day_count": spelling}

    def _deferrable(self, condition: n.Expr | None) -> dict[str, Any]:
        return {"deferrable": condition or n.Truth(value=True, span=self.line.span())}

    def _simple_arrears(self) -> dict[str, Any]:
        return {"arrears": "simple"}

    def _free_arrears(self) -> dict[str, Any]:
        return {"arrears": "none"}

    def _arrears_rate(self, rate: n.Expr) -> dict[str, Any]:
        return {"arrears_rate": rate}

    def _collects(self, _: str, *kinds: n.Name) -> dict[str, Any]:
        return {"collects": kinds}

    def _opens(self, amount: n.Expr) -> dict[str, Any]:
        return {"opening": amount}

    def _earns(self, rate: n.Expr) -> dict[str, Any]:
        return {"rate": rate}

    # Lines inside blocks

    def _segment(self, value: n.Expr, length: n.Expr | None, until: n.Expr | None) -> n.Node:
        return n.Segment(value=value, length=length, until=until)

    def _setting(self, target: n.Expr, *segments: n.Segment) -> n.Node:
        return n.Setting(target=target, segments=segments)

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
        return n.Header(title=title.value, settings=self.body("setting"))

    def _collateral(self, title: n.Text | None) -> n.Node:
        return n.Collateral(title=title.value if title else None, settings=self.body("setting"))

    def _files(self) -> n.Node:
        return n.Files(settings=self.body("setting"))

    def _index(self, name: n.Name) -> n.Node:
        return n.Index(name=name)

    def _input(self, name: n.Name, unit: n.Name, default: n.Expr | None) -> n.Node:
        return n.Input(name=name, unit=unit, default=default)

    def _param(self, name: n.Name, value: n.Expr) -> n.Node:
        return n.Param(name=name, value=value)

    def _define(self, name: n.Name, value: n.Expr) -> n.Node:
        return n.Define(name=name, value=value)

    def _table(self, name: n.Name) -> n.Node:
        return n.Table(name=name, rows=self.body("row"))

    def _note(self, name: n.Name, size: Any, *rest: Any) -> n.Node:
        if isinstance(size, dict):
            return n.Note(name=name, **self.options((size, *filter(None, rest))))
        return n.Note(name=name, size=size, coupon=rest[0], **self.options(rest[1:]))

    def _fee(self, name: n.Name, amount: Any, *rest: Any) -> n.Node:
        if isinstance(amount, dict):
            return n.Fee(name=name, **self.options(rest))
        return n.Fee(name=name, amount=amount, basis=rest[0], **self.options(rest[1:]))

    def _group(self, name: n.Name, members: Any) -> n.Node:
        return n.Group(name=name, members=members)

    def _account(self, name: n.Name, *options: Any) -> n.Node:
        return n.Account(name=name, **self.options(tuple(filter(None, options))))

    def _ledger(self, name: n.Name, opening: dict[str, Any] | None) -> n.Node:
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
