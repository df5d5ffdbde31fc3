"""Flows between compartments, as declared or as recovered from equations."""

import itertools
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

import sympy

from fraclib.model.expressions import TIME, check_name, parse


class Flow(NamedTuple):
    """People moving at `rate`. A source of None is a birth, and a target of None a death."""

    source: str | None
    target: str | None
    rate: sympy.Expr

    def __str__(self) -> str:
        return f"{self.source or 'outside'} → {self.target or 'outside'}"


def read_flows(
    flows: Iterable[Any], parameters: Collection[str]
) -> tuple[tuple[str, ...], tuple[Flow, ...]]:
    """Return the compartments, in the order of their first mention, and the parsed flows."""
    triples = list(flows)
    for flow in triples:
        if not isinstance(flow, tuple | list) or len(flow) != 3 or flow[0] == flow[1]:
            raise ValueError(
                f"The flow {flow!r} must be (source, target, rate) with two different ends, "
                'as in ("I", "R", "gamma*I").'
            )
    ends = (end for flow in triples for end in flow[:2] if end is not None)
    compartments = tuple(dict.fromkeys(check_name("compartment", end) for end in ends))
    names = [*compartments, *parameters]
    return compartments, tuple(Flow(a, b, parse(rate, names)) for a, b, rate in triples)


def recover_flows(
    equations: Mapping[str, sympy.Expr], parameters: Mapping[str, float]
) -> tuple[Flow, ...]:
    """Find flows that sum to the equations, by pairing one's loss with another's gain."""
    states = [sympy.Symbol(name) for name in equations]
    shares: dict[sympy.Expr, dict[str, sympy.Expr]] = defaultdict(dict)
    for name, equation in equations.items():
        for term in _terms(equation, states):
            coefficient, factor = term.as_independent(*states, as_Add=False)
            shares[factor][name] = shares[factor].get(name, 0) + coefficient

    values = {sympy.Symbol(name): value for name, value in parameters.items()} | {TIME: 0}
    flows = []
    for factor, share in shares.items():
        losses = {name: -c for name, c in share.items() if _is_loss(c, values)}
        gains = {name: c for name, c in share.items() if name not in losses and c != 0}
        surplus = sympy.expand(sum(losses.values()) - sum(gains.values()))
        source = next(iter(losses)) if len(losses) == 1 and factor != 1 else None
        for name, gain in gains.items():
            # A gain is a transfer if the loss pays for it, so that it leaves no debt.
            debts = set(sympy.Add.make_args(sympy.expand(-gain))) & set(surplus.args or [surplus])
            paid = not debts and not (surplus.is_number and surplus < 0) and surplus != -gain
            flows.append(Flow(source if paid else None, name, gain * factor))
            if source and paid:
                losses[source] = sympy.expand(losses[source] - gain)
        flows += [Flow(name, None, loss * factor) for name, loss in losses.items() if loss != 0]
    return tuple(flows)


def _terms(expression: sympy.Expr, states: list[sympy.Symbol]) -> list[sympy.Expr]:
    """Split into terms. A factor such as 1 - exp(-I) stays whole, since its parts are no flows."""

    def parts(factor: sympy.Expr) -> list[sympy.Expr]:
        splits = factor.is_Add and factor.has(*states) and factor.is_polynomial(*states)
        return _terms(factor, states) if splits else [factor]

    return [
        sympy.Mul(*factors)
        for term in sympy.Add.make_args(expression)
        for factors in itertools.product(*map(parts, sympy.Mul.make_args(term)))
    ]


def _is_loss(coefficient: sympy.Expr, values: Mapping[sympy.Symbol, float]) -> bool:
    """Go by the written signs, and by the value only where they are mixed, as in 1 - p."""
    signs = {term.as_coeff_Mul()[0] < 0 for term in sympy.Add.make_args(coefficient.expand())}
    return bool(signs.pop() if len(signs) == 1 else coefficient.subs(values) < 0)
