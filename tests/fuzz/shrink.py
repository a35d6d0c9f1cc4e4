"""Cut a failing case down to the few lines that matter."""

from dataclasses import replace
from itertools import islice

from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import InputError
from indenture.verify.strategies.cases import GeneratedDeal


def _smaller(node):
    """Each tree that is one step plainer, the largest cuts first."""
    fields = [(key, value) for key, value in node._fields() if key not in ("span", "comments")]
    if isinstance(node, n.Expr):
        yield from (child for child in node.children() if isinstance(child, n.Expr))
    for key, value in fields:
        if isinstance(value, tuple) and len(value) > 1:
            yield from (node.but(**{key: value[:k] + value[k + 1 :]}) for k in reversed(range(len(value))))
        elif isinstance(value, n.Node) and type(node).model_fields[key].default is None:
            yield node.but(**{key: None})
    if isinstance(node, n.Clause) and isinstance(node.action, n.Block | n.Split):
        inner = (child for child in node.action.walk() if isinstance(child, n.Clause))
        yield from (clause.but(label=node.label) for clause in inner)
    for key, value in fields:
        for k, item in enumerate(value if isinstance(value, tuple) else [value]):
            for plainer in _smaller(item) if isinstance(item, n.Node) else ():
                new = (*value[:k], plainer, *value[k + 1 :]) if isinstance(value, tuple) else plainer
                yield node.but(**{key: new})


def _cases(case):
    yield lambda: replace(case, collections=None) if case.collections else None
    for k in range(len(case.overrides)):
        yield lambda k=k: replace(case, overrides=case.overrides[:k] + case.overrides[k + 1 :])
    for tree in _smaller(case.deal.tree):
        yield lambda tree=tree: replace(case, deal=GeneratedDeal(tree, case.deal.beside))


def shrink(case, fails):
    """`fails` says whether a case still shows the fault."""

    def tried(make):
        try:
            plainer = make()
            return plainer if plainer and fails(plainer) else None
        except InputError:
            return None

    def step(start):
        results = enumerate(map(tried, islice(_cases(case), start, None)), start)
        return next(((position, plainer) for position, plainer in results if plainer), None)

    position = 0
    while found := step(position) or (position and step(0)):
        position, case = found
    return case
