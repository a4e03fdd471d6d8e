"""Fit constant rates."""

from dataclasses import asdict, dataclass, field
from pathlib import Path

from pinn_sir.classical.constant_rates.settings import EstimateSettings
from pinn_sir.classical.estimation import Estimate, estimate
from pinn_sir.commands.config import ModelConfig, model_from
from pinn_sir.commands.several.data import cases_or_groups, with_data
from pinn_sir.data.cases import Cases
from pinn_sir.data.regions import Groups
from pinn_sir.dynamics.groups import beside_contacts
from pinn_sir.reporting.run_folder import Outcome


@dataclass
class EstimateConfig(ModelConfig):
    estimate: EstimateSettings = field(default_factory=EstimateSettings)


def run(config: EstimateConfig, folder: Path) -> Outcome:
    cases = cases_or_groups(config.data)
    model = model_from(config.model, cases.sizes)
    result = estimate(
        cases, model=model, rates=config.model.rates, seed=config.seed, **asdict(config.estimate)
    )
    tables = {"estimates": result.estimates, "fitted": result.fitted, "trajectory": result.trajectory}
    tables["draws"] = result.draws
    results = {
        "model": model.name,
        "estimates": result.estimates.set_index("name").to_dict("index"),
        "diagnostics": result.diagnostics,
        "handover": result.handover,
    }
    return with_data(Outcome(_headline(result, cases), results, tables, result, result.warnings), cases)


def _headline(result: Estimate, cases: Cases | Groups) -> list[str]:
    facts, table = result.diagnostics, result.estimates
    how = {"mle": "", "map": " with priors", "mcmc": " by MCMC"}[facts["method"]]
    days = result.trajectory["date"]
    first = min(each.dates[0] for each in cases.members.values())
    lines = [
        f"Constant rates of the {result.model.name} model for {cases.title}, {first:%Y-%m-%d} to "
        f"{days.max():%Y-%m-%d}: {facts['objective'].replace('_', ' ')} fit{how} to the "
        f"{', '.join(result.fitted['series'].unique())} counts."
    ]
    width = table["name"].str.len().max()
    lines += [
        f"  {row.name:<{width}}  {row.value:<10.5g}  90% interval {row.q05:.5g} to {row.q95:.5g}"
        for row in table.itertuples()
    ]
    rates = beside_contacts(result.model, result.rates)
    fixed = [f"{name}={value:g}" for name, value in rates.items() if name not in set(table["name"])]
    if fixed:
        lines.append(f"Fixed: {', '.join(fixed)}.")
    if result.draws is not None:
        lines.append(
            f"MCMC {'converged' if facts['converged'] else 'did NOT converge'}: {len(result.draws):,} draws, "
            f"effective size {table['ess'].min():,.0f} or more, R-hat at most {table['r_hat'].max():.3f}."
        )
    return lines
