"""From a request's expressions to numbers: each list's λ and length."""

import math

from rpc_cli.dataset.design import Design
from rpc_cli.expression import Expression
from rpc_cli.runtime.observer import Observer
from rpc_cli.screening import ebic
from rpc_cli.settings.screen import Request


def fixed_lambda(text: str, request: Request, n: int, p: int, observer: Observer) -> float:
    value = Expression(text, "--lambda", least=0)(n, p)
    asked_for = request.uses_gram and (request.lambda_ or request.union)
    if asked_for and n / 5 < p < 5 * n and value < p / 10:
        observer.warn(
            f"with p = {p:,} near n = {n:,}, λ = {value:.4g} nearly interpolates and the ranking "
            "may be mostly noise; consider --lambda auto"
        )
    return value


def list_length(request: Request, design: Design, p: int) -> int:
    """For eBIC, the longest list that it may choose."""
    if request.k == "all":
        return p
    if request.k == "ebic":
        return min(p, ebic.longest(design))
    value = Expression(request.k, "-k", least=1)(len(design.basis), p)
    return min(p, math.floor(value + 1e-9))  # n/3*3 may come to just under n
