"""Decide whether the data supports memory, by comparing the fractional model with its rivals.

`Fit.memory` calls this module. *Memory* means a fractional order below 1. The *rivals* are three
versions of the model at order 1: with constant rates, with a change in transmission, and with a
latent stage. A *report* is one observed number, and the *cost* is -2 log L, where L is the
likelihood.

Each model gets these scores:

- AIC = -2 log L + 2k, where k is the number of *unknowns* (the fitted parameters, orders and
  initial counts) plus the number of estimated noise levels, such as variances.
- AICc = AIC + 2k(k + 1)/(n - k - 1), which corrects AIC for a small number n of reports
  :cite:p:`hurvich1989`.
- The *held-back* score. The model is fitted again without the last fifth of the reports, and the
  score is the -2 log L of the reports that were left out.
- Whether its residuals run in *streaks*, which means that they are significantly autocorrelated.

`_decide` holds the rules that turn the scores into a verdict. Their thresholds are our own choice.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fraclib._utils.tables import Table
from fraclib.fitting.inference import diagnostics, rivals
from fraclib.fitting.optimize.levenberg_marquardt import local_optimum
from fraclib.fitting.optimize.multistart import Estimate

FRACTIONAL = "fractional"
SUPPORTED, NOT_SUPPORTED, UNDECIDED = "supported", "not supported", "undecided"
# The smallest difference in AIC that counts as evidence. It corresponds to odds of 20 to 1. A
# smaller value would leave fewer cases undecided, and would decide more cases wrongly.
SIGNIFICANT_DELTA_AIC = 6
# If the fractional fit has not converged, the verdict is "undecided", unless a rival's AIC is lower
# by at least this much.
DECISIVE_DELTA_AIC = 20
# An order that stands for weak memory. When order 1 fits as well as the fitted order, we also test
# this order. The verdict is "not supported" if the data rejects order 0.9, and "undecided"
# otherwise.
WEAK_MEMORY_ORDER = 0.9
# At the limits of a 95 % confidence interval, -2 log L exceeds its minimum by this much.
CHI2_95 = 3.84
# The share of the reports that is held back. A larger share leaves less of the outbreak to fit.
HELD_BACK_SHARE = 0.2
# The fits in this module stop when -2 log L falls by less than this, which is small compared with
# SIGNIFICANT_DELTA_AIC.
REFIT_TOLERANCE = 0.05
_DESCRIPTIONS = {
    rivals.CONSTANT: "the same model at order 1",
    rivals.CHANGE: "a classical model with a change in transmission",
    rivals.LATENT: "a classical model with a latent stage",
}
_FORMATS = {"AIC": ".1f", "AICc": ".1f", "held-back": ".0f"}


@dataclass(frozen=True, repr=False)
class Verdict:
    """The result of `Fit.memory`. In a notebook it is displayed as its reason and its table.

    Attributes
    ----------
    memory : {"supported", "not supported", "undecided"}
        Whether the data supports memory.
    reason : str
        The evidence behind that decision, in a sentence or two.
    table : DataFrame
        A row for each model. ``unknowns`` is the number of fitted parameters, orders and initial
        counts. It does not include the noise levels, although AIC counts them. ``AIC`` is Akaike's
        information criterion, and ``AICc`` is its correction for few reports
        :cite:p:`hurvich1989`. ``held-back`` is the -2 log L of the last fifth of the reports, when
        the model is fitted to the others. For all three scores, lower is better. ``streaks`` tells
        whether neighbouring residuals are significantly correlated.
    fits : dict
        The `Fit` of each model, by its name in the table.
    margin : float
        The difference in AIC that counts as significant. It is 6, or more if even the best model's
        residuals are correlated or scatter too much.
    """

    memory: str
    reason: str
    table: pd.DataFrame
    fits: dict[str, Any]
    margin: float

    def _table(self) -> Table:
        return Table(self.table, f"Memory: {self.memory}. {self.reason}", _FORMATS)

    def __repr__(self) -> str:
        return repr(self._table())

    def _repr_html_(self) -> str:
        return self._table()._repr_html_()


def judge(estimates: dict[str, Estimate], p_value: float, fits: dict[str, Any]) -> Verdict:
    """Score the models, and return the verdict.

    `p_value` comes from the likelihood-ratio test of order 1 against the fitted order.
    """
    rows = [_scores(estimate) for estimate in estimates.values()]
    table = pd.DataFrame(rows, pd.Index(estimates, name="model"))
    inflation = _variance_inflation(estimates[table["AIC"].idxmin()])
    memory, reason = _decide(estimates[FRACTIONAL], table, p_value, inflation)
    return Verdict(memory, reason, table, fits, SIGNIFICANT_DELTA_AIC * inflation)


def _scores(estimate: Estimate) -> dict[str, Any]:
    objective, best = estimate.objective, estimate.best
    aic, k = objective.aic(best), len(best.x) + objective.likelihood.noise_level_count
    freedom = len(best.mean) - k - 1
    return {
        "unknowns": len(best.x),
        "AIC": aic,
        "AICc": aic + 2 * k * (k + 1) / freedom if freedom > 0 else math.inf,
        "held-back": _held_back_cost(estimate),
        "streaks": max(diagnostics.autocorrelations(estimate)) > 0,
    }


def _variance_inflation(estimate: Estimate) -> float:
    """Return the factor by which the likelihood overstates the evidence.

    If neighbouring residuals have the correlation r, then n reports carry as much information as
    n(1 - r)/(1 + r) independent ones. Overdispersed counts carry less information too.
    """
    r = max(diagnostics.autocorrelations(estimate))
    return (1 + r) / (1 - r) * diagnostics.overdispersion(estimate)


def _decide(
    fractional: Estimate, table: pd.DataFrame, p_value: float, inflation: float
) -> tuple[str, str]:
    """Return the verdict and its reason.

    AICc penalises each unknown more than AIC does, so the two criteria can disagree. For a rival to
    win, it must have the lowest AICc of the rivals, and must lead the fractional model by both
    criteria. For the fractional model to win, it must lead every rival by AIC. That is the stricter
    criterion against a rival that has more unknowns than the fractional model.
    """
    own, others = table.loc[FRACTIONAL], table.drop(index=FRACTIONAL)
    margin = SIGNIFICANT_DELTA_AIC * inflation
    if not fractional.best.converged and others["AIC"].min() > own["AIC"] - DECISIVE_DELTA_AIC:
        return UNDECIDED, "The fractional fit did not converge, so it cannot be judged."
    name = others["AICc"].idxmin()
    leads = {score: own[score] - others.loc[name, score] for score in ("AIC", "AICc")}
    if (lead := min(leads.values())) > margin:
        score = "AICc" if lead == leads["AICc"] else "AIC"
        reason = f"{_DESCRIPTIONS[name].capitalize()} fits better, by {lead:.0f} in {score}"
        if lead < 2 * margin and others.loc[name, "held-back"] > own["held-back"] + margin:
            return UNDECIDED, f"{reason}, but predicts the last reports worse."
        flaw = ", though its residuals run in streaks too" if others.loc[name, "streaks"] else ""
        return NOT_SUPPORTED, f"{reason}{flaw}."
    if p_value >= 0.05:
        reason = f"Order 1 fits as well (p = {p_value:.2g})"
        rise = _rise_at_weak_memory(fractional)
        if math.isnan(rise):
            return UNDECIDED, f"{reason}, but order {WEAK_MEMORY_ORDER} could not be tested."
        if rise > CHI2_95 * inflation:
            return (
                NOT_SUPPORTED,
                f"{reason}, and the data rules out an order of {WEAK_MEMORY_ORDER}.",
            )
        return UNDECIDED, f"{reason}, but so does order {WEAK_MEMORY_ORDER}: the data cannot tell."

    name = others["AIC"].idxmin()
    rival, lead = _DESCRIPTIONS[name], others.loc[name, "AIC"] - own["AIC"]
    if lead <= margin:
        gap = f"{abs(lead):.1f} {'better' if lead < 0 else 'worse'} in AIC"
        if inflation > 1:
            flaw = "while even the best model's residuals are not mere noise"
            return UNDECIDED, f"{rival.capitalize()} is {gap}, which settles nothing {flaw}."
        return UNDECIDED, f"{rival.capitalize()} fits about as well: {gap}, which settles nothing."

    reason = f"Memory beats the best rival, {rival}, by {lead:.0f} in AIC"
    if own["streaks"] or inflation > 1:
        return UNDECIDED, f"{reason}, but its residuals show that it misses something too."
    if len(table) < len(_DESCRIPTIONS) + 1 or table["held-back"].isna().any():
        return UNDECIDED, f"{reason}, but there are too few reports to try every rival."
    if others["held-back"].min() < own["held-back"] - margin:
        better = _DESCRIPTIONS[others["held-back"].idxmin()]
        return UNDECIDED, f"{reason}, but {better} predicts the last reports better."
    return SUPPORTED, (
        f"{reason}, leaves no streaks, and predicts the last reports about as well or better. "
        "Other causes of a long tail were not tried."
    )


def _held_back_cost(estimate: Estimate) -> float:
    """Fit again without the last reports, and return the -2 log L of those last reports.

    The result is NaN if too few reports are left to fit, and infinite if the model cannot be
    solved.
    """
    objective, observations = estimate.objective, estimate.objective.observations
    end = np.quantile(observations.t, 1 - HELD_BACK_SHARE, method="lower")
    series = [one.until(end) for one in observations.series]
    if not objective.has_enough_reports(series):
        return math.nan
    early = objective.with_series(series)
    start = early.point(estimate.best.x)
    fitted = start and local_optimum(early, start, REFIT_TOLERANCE)
    on_all_reports = fitted and objective.point(fitted.x)
    if fitted is None or on_all_reports is None:
        return math.inf
    noise = early.observations.extend_to_reports(fitted.noise, observations)
    return float(objective.likelihood.costs(on_all_reports.mean, noise)[observations.t > end].sum())


def _rise_at_weak_memory(estimate: Estimate) -> float:
    """Return how much the cost rises if a fitted order is held at `WEAK_MEMORY_ORDER`.

    The other values are fitted again. If several orders were fitted, each is held in turn, and the
    smallest rise is returned. The result is 0 if a fitted order is already at or below
    `WEAK_MEMORY_ORDER`. It is NaN if the order's bounds exclude that value, or if the model cannot
    be solved there.
    """
    objective, best, rises = estimate.objective, estimate.best, []
    for index in np.flatnonzero(objective.unknowns.is_order).tolist():
        if best.x[index] <= WEAK_MEMORY_ORDER:
            return 0.0
        x = best.x.copy()
        x[index] = WEAK_MEMORY_ORDER
        if x[index] < objective.unknowns.low[index] or (start := objective.point(x)) is None:
            return math.nan
        rises.append(local_optimum(objective, start, REFIT_TOLERANCE, index).cost - best.cost)
    return min(rises)
