"""Keep the last days' reports from a fit, and score the fit on them."""

from dataclasses import replace

import numpy as np
from torch import Tensor

from pinn_sir.errors import InputError
from pinn_sir.observation.reports import FEWEST_REPORTS
from pinn_sir.pinn import grid
from pinn_sir.pinn.equations import equations_of
from pinn_sir.pinn.inputs import FitInputs
from pinn_sir.pinn.loss.counts import count_terms
from pinn_sir.pinn.loss.total import Loss


def hold_out(inputs: FitInputs) -> FitInputs:
    """The same days, without the reports of the last `loss.holdout`. The networks still run to the end."""
    cases, days = inputs.cases, inputs.loss.holdout
    if not days:
        return inputs
    if cases.readings:
        raise InputError(
            "loss.holdout scores counts, and cannot keep shares or concentrations from the fit. Score those "
            "with pinn-sir backtest, or leave loss.holdout out."
        )
    if cases.triangles or inputs.loss.completeness:
        raise InputError(
            "loss.holdout cannot score late reports, since the last counts are not final. Score those with "
            "pinn-sir backtest, or leave loss.holdout out."
        )
    ends = inputs.reports[inputs.main].periods.end
    if (seen := (ends <= inputs.days - days).sum()) < FEWEST_REPORTS or seen == len(ends):
        raise InputError(
            f"{cases.name}: loss.holdout={days} leaves {seen} of the {len(ends)} reports. A fit needs "
            f"{FEWEST_REPORTS}, and the score one more. Hold out other days."
        )
    earlier = cases.until(cases.dates[-1 - days])
    held = replace(earlier, table=earlier.table.reindex(cases.dates))
    note = f"The reports after {cases.dates[-1 - days]:%Y-%m-%d} are held out. Those days are projected."
    return replace(inputs, cases=held, whole=inputs, notes=[*inputs.notes, note])


def holdout_score(inputs: FitInputs, loss: Loss, outputs: Tensor) -> float | None:
    """The mean absolute error of log(1 + count), over the main series' reports that were held out."""
    if (whole := inputs.whole) is None:
        return None
    state = loss.state(outputs)
    infected = {name: state[name][:: grid.PER_DAY].cpu().numpy() for name in whole.model.infected}
    terms = count_terms(whole, infected, equations_of(whole.model).flow_sums)
    scoring = Loss(loss.unknowns, [term for term in terms if term.name == f"observed/{whole.main}"], {})
    _, ends, counts = whole.reports[whole.main].periods
    errors = np.logaddexp(0, scoring.predict(outputs)) - np.log1p(counts.clip(0))
    return float(np.abs(errors)[ends > whole.days - whole.loss.holdout].mean())
