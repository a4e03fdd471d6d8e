"""A finished fit."""

import os
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import nn

from pinn_sir.data.cases import Cases
from pinn_sir.dynamics.generation import Generation
from pinn_sir.dynamics.model import Model
from pinn_sir.errors import InputError
from pinn_sir.observation.chain import Observation
from pinn_sir.observation.lapses import Lapse
from pinn_sir.observation.noise import Noise
from pinn_sir.options import require_choice, require_range
from pinn_sir.pinn.networks.curves import Constant, Networks
from pinn_sir.pinn.results import model_file
from pinn_sir.pinn.results.base import FitResult
from pinn_sir.pinn.results.headline import (
    answer,
    last_told,
    method_lines,
    pace,
    with_trend,
)
from pinn_sir.pinn.results.posterior import mix
from pinn_sir.pinn.results.summary import summarise, weak_rate_warnings
from pinn_sir.pinn.results.support import open_lapse, prior_warnings, repair_warnings, rests_on_prior
from pinn_sir.pinn.results.tables import curve_table, daily_values, reproduction_draws
from pinn_sir.pinn.results.verification import Verdict
from pinn_sir.pinn.settings import LossSettings, counts_people

# The numbers that `sample` may hold at once: 2 GB.
_MOST_VALUES = 250_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Fit(FitResult):
    """Trained networks with their data and verdict. Made by `pinn_sir.fit` and `pinn_sir.load`."""

    cases: Cases
    networks: Networks
    loss: LossSettings
    # How each fitted series is reported.
    observed: Mapping[str, Observation]
    loss_values: Mapping[str, float]
    serial_interval: float
    # RK4's (day, compartment) solution, in people.
    solution: np.ndarray
    verdict: Verdict
    deviations: Mapping[str, np.ndarray]
    noise: Mapping[str, Noise]
    notes: tuple[str, ...]
    training_warnings: tuple[str, ...]
    # Each learned constant or effect: its value, and the ends of its 90% interval.
    numbers: Mapping[str, tuple[float, float, float]] = field(default_factory=dict)
    # The mean absolute error in the logs of the reports that `loss.holdout` left out.
    holdout: float | None = None

    def __repr__(self) -> str:
        days = f"{self.dates[0]:%Y-%m-%d} to {self.dates[-1]:%Y-%m-%d}"
        outcome = "passed" if self.verdict.passed else "FAILED"
        return f"<Fit of {self.model.name} to {self.cases.name}, {days}, {outcome}>"

    @property
    def members(self) -> dict[str, "Fit"]:
        return {self.cases.name: self}

    @property
    def passed(self) -> bool:
        return self.verdict.passed

    @property
    def model(self) -> Model:
        return self.networks.model

    @property
    def population(self) -> float:
        """Infinite where none was given, so that nobody runs out of susceptibles."""
        return self.cases.population or np.inf

    @property
    def counts_people(self) -> bool:
        """False for shares or concentrations alone, whose compartments are then on an arbitrary scale."""
        return counts_people(self.observed)

    @property
    def generation(self) -> Generation | None:
        return self.model.generation

    @property
    def dates(self) -> pd.DatetimeIndex:
        return self.cases.dates

    @property
    def fixed(self) -> dict[str, float]:
        bodies = {name: self.networks[name].body for name in self.model.rate_names}
        return {name: body.value for name, body in bodies.items() if isinstance(body, Constant)}

    @property
    def initial_state(self) -> dict[str, float]:
        """People in each compartment on the first day, from which RK4 starts."""
        return dict(zip(self.model.compartments, self.solution[0].tolist(), strict=True))

    @property
    def warnings(self) -> tuple[str, ...]:
        return (
            *self.training_warnings,
            *weak_rate_warnings(self.model, self._curves),
            *repair_warnings(self.model, self.cases, self.observed, self._curves),
            *prior_warnings(self._curves),
        )

    @cached_property
    def lapse(self) -> Lapse | None:
        """The lapse in reporting that leaves the last R_t in doubt, if there is one."""
        return open_lapse(self.model, self.cases, self.observed, self.loss.completeness)

    @property
    def estimates(self) -> pd.DataFrame:
        """The table behind estimates.csv: each learned constant or effect, with its 90% interval.

        Example:
            >>> list(pinn_sir.fit(pinn_sir.read_cases("seoul")).estimates)
            ['name', 'value', 'q05', 'q95']
        """
        rows = [(name, *values) for name, values in self.numbers.items()]
        return pd.DataFrame(rows, columns=["name", "value", "q05", "q95"])

    def curves(self) -> pd.DataFrame:
        """The compartments, rates and reproduction numbers, with their bands.

        Returns:
            The table behind curves.csv: a row a day.

        Example:
            >>> table = pinn_sir.fit(pinn_sir.read_cases("seoul")).curves()
        """
        return self._curves.copy()

    def reports(self) -> pd.DataFrame:
        """Each report that loss=counts fitted, beside its prediction.

        Returns:
            The table behind reports.csv.

        Example:
            >>> table = pinn_sir.fit(pinn_sir.read_cases("seoul"), loss="counts").reports()
        """
        self._require_counts()
        return self._reports.copy()

    def losses(self) -> dict[str, float]:
        """What each term adds to the final loss, weight included.

        Returns:
            A number for each term's name. Empty for a file of format 1.

        Example:
            >>> share = pinn_sir.fit(pinn_sir.read_cases("seoul")).losses()["ode"]
        """
        return dict(self.loss_values)

    def summary(self) -> dict[str, Any]:
        """The verdict, the mean rates, and how things stand on the last day.

        Returns:
            The results in summary.json.

        Example:
            >>> today = pinn_sir.fit(pinn_sir.read_cases("seoul")).summary()["last_day"]
        """
        return deepcopy(self._summary)

    def rate(self, name: str, when: Any) -> np.ndarray:
        """A rate's values. `beta(when)` and `gamma(when)` are short for it.

        Args:
            name: A rate of the model.
            when: Days since the first row, or dates. A date means the end of that day.

        Returns:
            The rate per day, in the shape of `when`.

        Example:
            >>> values = pinn_sir.fit(pinn_sir.read_cases("seoul")).rate("beta", [0, 10.5])
        """
        self._require_rate(name)
        with torch.no_grad():
            return self.networks[name](torch.from_numpy(self._days(when))).cpu().numpy()

    def beta(self, when: Any) -> np.ndarray:
        return self.rate("beta", when)

    def gamma(self, when: Any) -> np.ndarray:
        return self.rate("gamma", when)

    def rate_net(self, name: str) -> nn.Module:
        """A copy of a rate's trained network. `beta_net` and `gamma_net` are short for it.

        Training or changing the copy leaves the fit as it was.

        Args:
            name: A rate of the model.

        Returns:
            A differentiable torch module from days since the first row to the rate per day. For a rate
            with other `inputs`, it takes a tensor (n, inputs), with compartments in people.

        Example:
            >>> value = pinn_sir.fit(pinn_sir.read_cases("seoul")).rate_net("beta")(torch.tensor(3.0))
        """
        self._require_rate(name)
        return deepcopy(self.networks.laws.get(name, self.networks[name]))

    @property
    def beta_net(self) -> nn.Module:
        return self.rate_net("beta")

    @property
    def gamma_net(self) -> nn.Module:
        return self.rate_net("gamma")

    def sample(self, count: int, seed: int = 0) -> dict[str, np.ndarray]:
        """Draw from the posterior of a fit to counts.

        Args:
            count: The number of draws.
            seed: Sets the draws.

        Returns:
            Joint (count, days) draws of each compartment in people and of each rate. Without a population,
            S is only a stand-in. So are all compartments for shares or concentrations alone.

        Example:
            >>> draws = pinn_sir.fit(pinn_sir.read_cases("seoul"), loss="counts").sample(100)["beta"]
        """
        self._require_counts()
        require_range("count", count, 1)
        stored = len(next(iter(self.deviations.values())))
        if count > (most := _MOST_VALUES // (stored + len(self.dates) * len(self.networks.names))):
            raise InputError(
                f"count={count:,} draws would not fit in memory. Ask for at most {most:,} at a time, "
                "each time with another seed."
            )
        return daily_values(self.networks, mix(self.deviations, count, seed))

    def headline(self) -> list[str]:
        today, means = self._summary["last_day"], self._summary["mean_rates"]
        return [
            answer(today),
            *pace(today),
            *self._learned_lines(),
            *method_lines(self, means),
        ]

    def stored(self) -> dict[str, Any]:
        return model_file.stored(vars(self))

    def cached_results(self) -> dict[str, Any]:
        """The slow cached properties by name, so that a fork can work them out for its parent."""
        return {name: getattr(self, name) for name in ("lapse", "_curves", "_reports", "_summary")}

    @cached_property
    def _reports(self) -> pd.DataFrame:
        tables = {series: noise.table(self.dates) for series, noise in self.noise.items()}
        return pd.concat(tables, names=["series"]).reset_index(level=0).reset_index(drop=True)

    @cached_property
    def _curves(self) -> pd.DataFrame:
        table = curve_table(
            self.networks,
            self.cases,
            self.solution,
            self.serial_interval,
            self.deviations,
            self.loss.preset.has_posterior,
        )
        marked = rests_on_prior(self.model, table, self.observed, self.noise, self.lapse)
        if not self.counts_people:
            table = table.drop(columns=[x for x in table if x.rpartition("_")[0] in self.model.compartments])
        return table.assign(rests_on_prior=marked.astype(int))

    @cached_property
    def _summary(self) -> dict[str, Any]:
        draws = reproduction_draws(self.networks, self.deviations) if self.deviations else {}
        results = summarise(
            self.model, self.networks.population, self._curves, draws, self.verdict, self.loss, self.noise
        )
        losses = {"total": sum(self.loss_values.values()), **self.loss_values} if self.loss_values else {}
        missed = any(noise.more["missed"][-1] for noise in self.noise.values() if "missed" in noise.more)
        today = with_trend(results["last_day"], self.passed, self.lapse and self.lapse.summary, missed)
        today["last_told"] = last_told(self._curves) if self.passed else None
        return results | {"last_day": today, "losses": losses} | self._learned()

    def _require_rate(self, name: str) -> None:
        require_choice(f"rate of the {self.model.name} model", name, self.model.rate_names)

    def _require_counts(self) -> None:
        if self.loss.name != "counts":
            raise InputError("A fit to levels has no noise model and no posterior. Fit with loss=counts.")

    def _days(self, when: Any) -> np.ndarray:
        values = np.asarray(when.detach().cpu() if isinstance(when, torch.Tensor) else when)
        if values.dtype.kind in "iuf":
            return values.astype(float)
        try:
            if any(isinstance(value, int | float) for value in values.ravel()):
                raise ValueError("days and dates are mixed")
            dates = pd.to_datetime(values.ravel(), format="ISO8601").tz_localize(None)
        except (ValueError, TypeError) as error:
            raise InputError(
                f"{when!r} is neither days, such as 10.5, nor ISO dates, such as 2020-03-10."
            ) from error
        outside = dates[~((dates >= self.dates[0]) & (dates <= self.dates[-1]))]
        if len(outside):
            raise InputError(
                f"{str(outside[0]).removesuffix(' 00:00:00')} is outside the fitted days, "
                f"{self.dates[0]:%Y-%m-%d} to {self.dates[-1]:%Y-%m-%d}. "
                "For later days, use pinn_sir.forecast."
            )
        return np.array((dates - self.dates[0]) / pd.Timedelta(days=1), float).reshape(values.shape)


def load(path: str | os.PathLike[str], device: str | torch.device = "cpu") -> Fit:
    """The saved fit of one region, for whatever goes on from it."""
    fields = model_file.read(path, device)
    if "contacts" in fields:
        raise InputError(f"{path} holds a fit of groups, and one of a single population is needed here.")
    if "regions" in fields:
        raise InputError(
            f"{path} holds the fits of regions together, and one is needed here. "
            'Save it by itself: pinn_sir.load(PATH)["REGION"].save("region.pt").'
        )
    return Fit(**fields)
