"""A fit in a few lines."""

from typing import Any


def fit_headline(fit: Any) -> list[str]:
    verdict, summary = fit.verdict, fit.summary()
    lines = [
        f"{fit.cases.name}: {fit.model.name} fitted to {fit.loss.name}, "
        f"{fit.dates[0]:%Y-%m-%d} to {fit.dates[-1]:%Y-%m-%d} ({len(fit.dates)} days)",
        *fit.notes,
        f"Verification {'passed' if verdict.passed else 'FAILED'}. "
        f"Training stopped after {verdict.steps} steps because {verdict.stopped}.",
        _independent_solve(fit),
    ]
    if verdict.rk4_against_data is not None:
        lines.append(f"RK4 against the data: {verdict.rk4_against_data:.2%} mean relative error")
    if verdict.coverage:
        shares = ", ".join(f"{share:.0%} of {series}" for series, share in verdict.coverage.items())
        lines.append(f"Reports inside their 90% predictive intervals: {shares}")
    means = ", ".join(
        f"{name} {value:.3g}{' (fixed)' if name in fit.fixed else ''}"
        for name, value in summary["mean_rates"].items()
    )
    return [*lines, *verdict.failures, f"Mean rates per day: {means}", *today_lines(summary["last_day"])]


def _independent_solve(fit: Any) -> str:
    verdict, interval = fit.verdict, fit.generation
    gap = f"against the networks: at most {max(verdict.rk4_against_networks.values()):.2%} apart"
    if interval is None:
        return f"RK4 {gap} (step {verdict.rk4_step:g} day, step error {verdict.rk4_step_error:.0e})"
    return f"The renewal equation (generation interval {interval.mean:.1f} ± {interval.sd:.1f} days) {gap}"


def stated_chance(chance: float) -> str:
    return "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else f"{chance:.0%}"


def today_lines(today: dict[str, Any]) -> list[str]:
    number = f"Effective reproduction number on {today['date']}: {today['r_effective']:.2f}"
    if "probability_above_1" in today:
        stated = stated_chance(today["probability_above_1"])
        number += (
            f" (90% band {today['r_effective_q05']:.2f} to {today['r_effective_q95']:.2f}; "
            f"the chance that it is above 1 is {stated})"
        )
    if today["rests_on_prior"]:
        return [number, "That number rests on the prior: the data cannot tell it."]
    if "doubling_days" not in today:
        return [number]
    days = today["doubling_days"] or today["halving_days"]
    if days is None or days > 365:
        return [number, "At that rate the number infected is about steady."]
    change = "doubles" if today["doubling_days"] else "halves"
    pace = f"At that rate the number infected {change} in {days:.1f} days."
    if today.get("r_effective_q05", 1) < 1 < today.get("r_effective_q95", 1):
        pace += " But the band holds 1, so the reports do not show whether it is rising or falling."
    return [number, pace]
