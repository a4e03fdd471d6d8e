"""What the last counts or readings will come to, once their late reports are in."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import torch
from scipy.special import stdtrit

from pinn_sir.data.cases import Cases
from pinn_sir.data.regions import Regions, require_cases
from pinn_sir.dynamics.model import Model
from pinn_sir.errors import InputError
from pinn_sir.forecasting.late_reports import AT_FULL_COVERAGE
from pinn_sir.forecasting.plausibility import implausible
from pinn_sir.forecasting.quantiles import LEVELS, MEDIAN, interval, quantiles_of
from pinn_sir.forecasting.rounds import gathered
from pinn_sir.observation.final_counts import Level, draw_final_counts
from pinn_sir.observation.noise import LEAST_SHARE
from pinn_sir.observation.reports import Reports, completeness_of, with_coverage
from pinn_sir.options import checked_keywords, require_mapping, require_whole
from pinn_sir.pinn.fit import Choice, fit
from pinn_sir.pinn.results.fitted import Fit
from pinn_sir.pinn.settings import LOSSES, SERIES_NAMES, choose
from pinn_sir.plotting import Plottable

# Where no disease is described, the fit only smooths the counts, and any short interval serves.
_NEUTRAL_GENERATION = {"mean": 5.0, "sd": 2.5}
# That smoother sees this many days, or this many reports if they span more.
_SMOOTHED_DAYS = 140
_SMOOTHED_REPORTS = 30
# The table goes back at least this many days, even where counts are finished sooner.
_LISTED_DAYS = 28
# A reading counts as final once it has stood in this many later versions.
_OPEN_VERSIONS = 4
# Revisions are learned from at most this many dates: half a year of weeks.
_REMEMBERED = 26
# The prior deviation of a revision, in logs, which weighs as much as one that was seen. About what the
# COVID-19 hub's shares of emergency visits show.
_USUAL_REVISION = 0.05
# Revisions have rare large ones, so they follow Student's t with this many degrees of freedom.
_FREEDOM = 4
_DATA_KEYS = "data.columns.report_date (each row adds to its date) or data.columns.as_of (whole snapshots)"


@dataclass(frozen=True, eq=False, repr=False)
class Nowcast(Plottable):
    """What `nowcast` returns. Tables have `region` under `Regions`, and `series` where there are several.

    Attributes:
        table: The rows of nowcast.csv: `date`, `reported` so far, `output_type_id` (the quantile level) and
            `value`, the count once all reports are in.
        reports: Every report: `date`, `reported`, and `completeness`, the share expected to be in.
        fit: The fit, with its R_t, if a disease was described and there is one region. Otherwise None.
        passed: Whether every fit behind the nowcast passed its verification.
        warnings: What to know before relying on the result.
        failures: The message for each region that has no nowcast.
    """

    name: str
    table: pd.DataFrame
    reports: pd.DataFrame
    # The series, by their names in `loss.series`.
    series: tuple[str, ...]
    fit: Fit | None
    passed: bool
    warnings: tuple[str, ...]
    failures: Mapping[str, str] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<Nowcast of {self.name}, up to {self.table['date'].max():%Y-%m-%d}>"

    def summary(self) -> pd.DataFrame:
        """A row for each date of `table`, with its `completeness`, `median`, `q05` and `q95`.

        Example:
            >>> result = pinn_sir.nowcast(pinn_sir.read_cases("busan"), loss={"completeness": 0.5})
            >>> float(result.summary()["completeness"].iloc[-1])
            0.5
        """
        rows = self.table.iloc[:: len(LEVELS)].drop(columns=["output_type_id", "value"])
        quantiles = self.table["value"].to_numpy().reshape(-1, len(LEVELS))
        low, high = interval(quantiles, 90)
        return rows.merge(self.reports, how="left").assign(median=quantiles[:, MEDIAN], q05=low, q95=high)


@checked_keywords
def nowcast(
    cases: Cases | Regions,
    *,
    model: str | Model = "sir",
    rates: Mapping[str, float | None] | None = None,
    generation: Mapping[str, Any] | None = None,
    loss: Choice = "auto",
    seed: int = 0,
    device: str | torch.device = "cpu",
) -> Nowcast:
    """Estimate what the last counts will be once their late reports are in. Nothing is written or printed.

    Args:
        cases: What `read_cases` returns, with report dates or snapshots unless `loss` gives `completeness`.
        model: As in `fit`. With no `model`, `rates` or `generation`, the counts are only smoothed: that
            needs no population, and gives no R_t.
        rates: As in `fit`.
        generation: As in `fit`.
        loss: As in `fit`. {"completeness": [0.9, 0.6]} gives the shares of the last counts, oldest first.
        seed: Sets the fit's first weights and the draws.
        device: The torch device.

    Returns:
        A `Nowcast`, with 23 quantiles of each recent final count in its `table`.

    Example:
        >>> result = pinn_sir.nowcast(pinn_sir.read_cases("south_korea"), loss={"completeness": [0.9, 0.6]})
        >>> list(result.table)
        ['date', 'series', 'reported', 'output_type_id', 'value']
    """
    require_cases(cases, "A nowcast", "nowcast(read_cases(table))")
    seed = require_whole("seed", seed, 0, 2**63 - 1)
    given = [*require_mapping("model.rates", rates).values()]
    given += [value for key, value in require_mapping("generation", generation).items() if key != "mean_sd"]
    described = getattr(model, "name", model) != "sir" or any(value is not None for value in given)
    disease = {"model": model, "rates": rates, "generation": generation, "loss": loss} if described else None
    job = _Job(disease, choose("loss", loss, LOSSES).completeness, seed, device)
    result = job.run(cases) if isinstance(cases, Cases) else _of_regions(job, cases)
    if len(result.series) == 1:
        del result.table["series"], result.reports["series"]
    return result


@dataclass(frozen=True)
class _Job:
    # The keywords of `fit`, if they describe a disease.
    disease: dict[str, Any] | None
    shares: list[float] | None
    seed: int
    device: str | torch.device

    def run(self, cases: Cases) -> Nowcast:
        names = self._series(cases)
        joint = fit(cases, **self.disease, seed=self.seed, device=self.device) if self.disease else None
        warnings = list(joint.warnings if joint else ())
        if cases.coverage is not None:
            warnings.append(AT_FULL_COVERAGE)
        if not joint and (unused := [name for name in cases.readings if name not in cases.reading_versions]):
            warnings.append(
                f"The nowcast does not use the {' or the '.join(unused)}. To fit that beside the counts, "
                "set generation.mean and generation.sd."
            )
        fits = {
            name: joint if joint and series in joint.noise else self._smooth(cases, series, warnings)
            for name, series in names.items()
        }
        found = {name: self._quantiles(cases, series, fits[name], warnings) for name, series in names.items()}
        found |= {name: _revised(rows) for name, rows in cases.reading_versions.items() if len(rows)}
        failures = [why for each in filter(None, (joint, *fits.values())) for why in each.verdict.failures]
        warnings += [f"The fit behind the nowcast failed: {why}" for why in failures]
        table = _stacked({name: _listed(*each) for name, each in found.items()}, "series")
        history = _stacked({name: reports for name, (reports, _) in found.items()}, "series")
        said = tuple(dict.fromkeys(warnings))
        return Nowcast(cases.title, table, history, tuple(found), joint, not failures, said)

    def _series(self, cases: Cases) -> dict[str, str]:
        names = {
            name: series
            for name, series in SERIES_NAMES.items()
            if (self.shares or series in cases.triangles) and len(cases.increments(series).end)
        }
        if not names and not cases.reading_versions:
            counted = [name for name, series in SERIES_NAMES.items() if cases.has(series)]
            what = " or ".join([*counted, *cases.readings]) or "cases"
            cure = (
                f"{_DATA_KEYS}, or give the shares of the last counts that are in, oldest first, as in "
                "loss.completeness=[0.9,0.6]."
                if counted or not cases.readings
                else "data.columns.as_of. loss.completeness is only for counts."
            )
            raise InputError(
                f"{cases.name} does not say when its {what} became known, so a nowcast has nothing to learn "
                f"from. Name that column with {cure}"
            )
        return names

    def _smooth(self, cases: Cases, series: str, warnings: list[str]) -> Fit | None:
        """A fit to the recent reports of this series alone. None where they are too few for one."""
        starts, ends, _ = cases.increments(series)
        reports = max((ends > ends[-1] - _SMOOTHED_DAYS).sum(), _SMOOTHED_REPORTS)
        table = cases.table.iloc[starts[-reports:][0] :].copy()
        table[table.columns.difference([series, f"{series}_raw"])] = np.nan
        alone = replace(cases, table=table, population=None, readings={}, reading_versions={})
        loss = {"completeness": self.shares and self.shares[-reports:]}
        try:
            return fit(alone, generation=_NEUTRAL_GENERATION, loss=loss, seed=self.seed, device=self.device)
        except InputError as error:
            warnings.append(f"No trend could be fitted, so the nowcast is less sure. {error}")
            return None

    def _quantiles(
        self, cases: Cases, series: str, fitted: Fit | None, warnings: list[str]
    ) -> tuple[pd.DataFrame, np.ndarray]:
        """The reports, and the quantiles of their final counts."""
        found = Reports(cases.increments(series), *completeness_of(cases, series, self.shares))
        (starts, ends, counts), completeness, lapse = with_coverage(cases, found)
        dates = cases.dates[ends]
        warnings += [*completeness.warnings, *([lapse.message] if lapse else [])]
        reports = pd.DataFrame({"date": dates, "reported": counts, "completeness": completeness.share})
        open_ = (completeness.share != 1) | (completeness.deviation > 0)
        quantiles = np.repeat(counts[:, None], len(LEVELS), axis=1)
        level = _level(reports[open_], (ends - starts)[open_], fitted, series)
        rng = np.random.default_rng(self.seed)
        draws = draw_final_counts(counts[open_].clip(0), completeness.of(open_), level, rng)
        quantiles[open_] = quantiles_of(draws)
        top, (_, high) = quantiles[:, -1].argmax(), interval(quantiles, 90)
        what, days = f"The nowcast for {dates[top]:%Y-%m-%d}", int(ends[top] - starts[top])
        warnings += implausible(cases, series, what, days, quantiles[top, MEDIAN], high[top])
        return reports, quantiles


def _listed(reports: pd.DataFrame, quantiles: np.ndarray) -> pd.DataFrame:
    """The rows of the nowcast: the reports that may still change, and those of the last weeks."""
    recent = reports["date"] > reports["date"].max() - pd.Timedelta(days=_LISTED_DAYS)
    listed = (recent | (reports["completeness"] != 1)).to_numpy() | (quantiles[:, 0] < quantiles[:, -1])
    table = reports.loc[reports.index[listed].repeat(len(LEVELS)), ["date", "reported"]]
    return table.assign(output_type_id=np.tile(LEVELS, listed.sum()), value=quantiles[listed].ravel())


def _level(reports: pd.DataFrame, spans: np.ndarray, fitted: Fit | None, series: str) -> Level:
    """The fit's level for each report that it fitted as it stands. Any other has only a vague one."""
    reported, share = reports["reported"].to_numpy().clip(0), reports["completeness"].to_numpy()
    average = (reported.sum() + 0.5) / max(share.sum(), 1)
    level = Level(np.full(len(share), average), np.zeros(len(share)), np.ones(len(share)))
    noise = fitted.noise[series] if fitted else None
    if fitted and noise and {"log_variance", "completeness"} <= set(noise.more):
        row = fitted.dates[noise.day].get_indexer(pd.DatetimeIndex(reports["date"]))
        same = (row >= 0) & (noise.span[row] == spans)
        final = noise.expected / np.maximum(noise.more["completeness"], LEAST_SHARE)
        found = (final, noise.more["log_variance"], 1 / noise.more["final_dispersion"])
        level = Level(*(np.where(same, new[row], vague) for new, vague in zip(found, level, strict=True)))
    return level


def _revised(versions: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """The `date`, `reported` value and `completeness` of each reading, and the quantiles of its final value.

    A reading is expected to be revised as the earlier ones were from the same age on. A date's value is the
    median over its sites and replicates, without the non-detects.
    """
    values = versions.groupby(["date", "as_of"])["value"].median().unstack().dropna(how="all")
    stood, dates = values.ffill(axis=1).to_numpy(), values.index
    first = np.isfinite(stood).argmax(axis=1)
    # The first version holds old dates too, and their age is not known.
    age = np.where(first > 0, stood.shape[1] - 1 - first, _OPEN_VERSIONS)
    shifts = np.zeros((len(dates), len(LEVELS)))
    for now in range(_OPEN_VERSIONS):
        older = np.flatnonzero((first > 0) & (age > now))[-_REMEMBERED:]
        with np.errstate(all="ignore"):
            revisions = np.log(stood[older, -1] / stood[older, first[older] + now])
        revisions = revisions[np.isfinite(revisions)]
        centre = np.median(revisions) if len(revisions) else 0.0
        # The mean size of that t distribution is its scale.
        scale = np.append(np.abs(revisions - centre), _USUAL_REVISION).mean()
        shifts[age == now] = centre + scale * stdtrit(_FREEDOM, LEVELS)
    reports = {"date": dates, "reported": stood[:, -1], "completeness": np.exp(-shifts[:, MEDIAN])}
    return pd.DataFrame(reports), stood[:, -1:] * np.exp(shifts)


def _of_regions(job: _Job, regions: Regions) -> Nowcast:
    if job.disease and getattr(job.disease["model"], "sizes", None):
        raise InputError("A nowcast takes each group on its own. Leave model.contacts out, or use fit.")
    found, failures = {}, dict(regions.failures)
    for region, cases in regions.items():
        try:
            found[region] = job.run(cases)
        except InputError as error:
            failures[region] = str(error)
    if not found:
        raise InputError(f"No region has a nowcast. {failures[next(iter(regions))]}")
    series = tuple(dict.fromkeys(name for result in found.values() for name in result.series))
    warnings = [f"{region} has no nowcast: {why}" for region, why in failures.items()]
    versions = {region: day for region in found if (day := regions[region].as_of)}
    warnings += [
        f"{region} is missing from the newest version, so it is nowcast as it stood on {day:%Y-%m-%d}."
        for region, day in versions.items()
        if day < max(versions.values())
    ]
    warnings += gathered(regions.kind, {region: result.warnings for region, result in found.items()})
    passed = all(result.passed for result in found.values())
    table = _stacked({region: result.table for region, result in found.items()}, "region")
    reports = _stacked({region: result.reports for region, result in found.items()}, "region")
    return Nowcast(regions.name, table, reports, series, None, passed, tuple(warnings), failures)


def _stacked(tables: Mapping[str, pd.DataFrame], column: str) -> pd.DataFrame:
    """One table, in which `column` follows the date and says which each row came from."""
    table = pd.concat(tables.values(), ignore_index=True)
    table.insert(1, column, np.repeat(list(tables), [len(part) for part in tables.values()]))
    return table
