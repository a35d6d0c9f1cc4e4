"""Check the `NAME = VALUE` lines of a block, a scenario, an example or `--set`."""

from collections.abc import Callable, Sequence

from indenture.dsl import nodes as n
from indenture.dsl import reads
from indenture.dsl.checker import Checker, Place
from indenture.dsl.collateral_settings import AMORTISATIONS, BY_LOAN, COLLATERAL_SETTINGS
from indenture.dsl.dependencies import Varies
from indenture.dsl.diagnostics import error, listing
from indenture.dsl.loan_vocabulary import FIELDS_AT_CLOSING
from indenture.dsl.printer import format_expr
from indenture.dsl.scope import Scope
from indenture.dsl.settings import Target, floating_parts, single, word
from indenture.dsl.vocabulary import DATE, DURATION, TEXT, Rule

FindTarget = Callable[[n.Expr], Target]
"""Says what the left side of a setting refers to, or raises if that cannot be set here."""


def check_settings(checker: Checker, settings: Sequence[n.Setting], find_target: FindTarget) -> None:
    """Check the settings of one block: that none repeats, and that each value suits its target."""
    check_repeats(checker, settings, find_target)
    for setting in settings:
        with checker.attempt():
            _check_setting(checker, setting, find_target(setting.target))


def check_repeats(checker: Checker, settings: Sequence[n.Setting], find_target: FindTarget) -> None:
    """Refuse a setting that is given twice, or two of a family that say one thing in different ways."""
    first_settings: dict[str, n.Setting] = {}
    for setting in settings:
        with checker.attempt():
            target = find_target(setting.target)
            subject = f"({target.rule.family})" if target.rule.family else target.key
            earlier = first_settings.setdefault(subject, setting)
            if earlier is not setting:
                names = {format_expr(earlier.target), format_expr(setting.target)}
                problem = "is set twice" if len(names) == 1 else "both set one thing"
                raise error(f"{listing(sorted(names), 'and')} {problem}", setting.span, "keep one")


def _check_setting(checker: Checker, setting: n.Setting, target: Target) -> None:
    rule = target.rule
    what = f"`{format_expr(setting.target)}`"
    if rule.words:
        word(setting, rule)  # Raises if it is none of them.
    elif rule.by_date:
        for segment in setting.segments:
            _check_segment_value(checker, segment.value, rule, what)
            _check_segment_end(checker, segment, what, is_last=segment is setting.segments[-1])
    elif rule.unit is None and target.key in ("index", "amortisation"):
        _check_reference(checker.scope, single(setting), target.key)
    elif rule.unit == TEXT:
        for item in _items(single(setting)) if target.takes_list else (single(setting),):
            if not isinstance(item, n.Text | n.Name):
                checker.fail(f"{what} must be text in double quotes", item.span)
    elif _differs_by_loan(checker.scope, setting, target):
        checker.value(single(setting), rule.unit, what, Place.DEFINITION)
        _check_known_of_each_loan(checker, single(setting), what)
    else:
        value = single(setting)
        if rule is COLLATERAL_SETTINGS["coupon"]:
            _, value = floating_parts(checker.scope, value)
        for item in _items(value) if target.takes_list else (value,):
            checker.value(item, rule.unit, what, Place.CONSTANT)


def _differs_by_loan(scope: Scope, setting: n.Setting, target: Target) -> bool:
    may_differ = target.key in BY_LOAN and target.rule is COLLATERAL_SETTINGS[target.key]
    return may_differ and reads.needs_loans(scope, [single(setting)])


def _check_known_of_each_loan(checker: Checker, value: n.Expr, what: str) -> None:
    """A setting that differs by loan is worked out once, from each loan as it is at closing."""
    scope = checker.scope
    seen: set[n.Node] = set()
    waiting: list[n.Node] = [value]
    while waiting:
        node = waiting.pop()
        if node in seen or not isinstance(node, n.Expr):
            continue
        seen.add(node)
        facts = checker.dependencies.of(node)
        if field := reads.loan_field(scope, node):
            if field not in scope.columns and field not in FIELDS_AT_CLOSING:
                hint = f"it can read a declared `column`, or a loan's {listing(FIELDS_AT_CLOSING)}"
                checker.fail(f"{what} cannot read `{format_expr(node)}`", node.span, hint)
        elif reads.over_loans(scope, node):
            checker.fail(f"{what} can read each loan's own fields, but no term over many loans", node.span)
        elif facts.level:
            term = reads.declared(scope, node)
            waiting += [term.value] if isinstance(term, n.Define) else reads.parts(node)
        elif facts.varies != Varies.NEVER:
            hint = "it can use the loan's fields, numbers, params, note sizes and `pool.original_par`"
            checker.fail(f"{what} must be known at closing", node.span, hint)


def _check_reference(scope: Scope, value: n.Expr, key: str) -> None:
    """Check a setting whose value names an index, or a way to amortise."""
    if not isinstance(value, n.Name):
        raise error(f"`{key}` must be a name", value.span)
    if key == "index":
        scope.find(value, n.Index)
        return
    choices = [*AMORTISATIONS, *(table.name.text for table in scope.all(n.Table))]
    if value.key not in map(str.casefold, choices):
        raise scope.unknown(value, "amortisation", choices)


def _check_segment_value(checker: Checker, value: n.Expr, rule: Rule, what: str) -> None:
    """One stretch of a setting by date holds a table, the name of a file, a list or one constant."""
    if rule.unit and isinstance(reads.declared(checker.scope, value), n.Table):
        checker.units.expect(value, rule.unit, what)
    elif not isinstance(value, n.Text):
        for item in _items(value):
            checker.value(item, rule.unit, what, Place.CONSTANT)


def _check_segment_end(checker: Checker, segment: n.Segment, what: str, *, is_last: bool) -> None:
    """Each stretch but the last ends in one way: by `for`, by `until`, or with the end of its list."""
    checker.value(segment.length, DURATION, "what follows `for`", Place.CONSTANT)
    checker.value(segment.until, DATE, "what follows `until`", Place.CONSTANT)
    ends = [end for end in (segment.length, segment.until) if end]
    if is_last:
        if ends:
            checker.fail(f"{what} has no value after this", segment.span, "add `, then ...`")
    elif len(ends) > 1 or not (ends or isinstance(segment.value, n.List)):
        checker.fail(
            "say how long this value holds", segment.span, "add one of `for 3 years` or `until DATE`"
        )


def _items(value: n.Expr) -> tuple[n.Expr, ...]:
    return value.items if isinstance(value, n.List) else (value,)
