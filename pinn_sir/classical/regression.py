"""Relate a reported series, or a fit's rate, to covariates."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pinn_sir.classical.linear.design import NEW, REPORTED, Design, build_design, read_source, reported_series
from pinn_sir.classical.linear.least_squares import LinearFit, least_squares
from pinn_sir.classical.linear.settings import RegressSettings
from pinn_sir.classical.suitability import late_report_warnings, reading_warnings, require_populations
from pinn_sir.data.cases import Cases
from pinn_sir.data.settings import DataSettings
from pinn_sir.errors import InputError, unknown_name
from pinn_sir.options import build, checked_keywords, listed, require_whole
from pinn_sir.plotting import Plottable

# The training days that are needed beyond one for each coefficient.
_SPARE_DAYS = 3
# The usual limit of the variance inflation factor, beyond which terms are called collinear.
_HIGH_VIF = 10
# Residuals whose correlation with the day before is above this earn a warning.
_HIGH_AUTOCORRELATION = 0.9


@dataclass(frozen=True, eq=False)
class Regression(Plottable):
    """What `regress` returns. `plot()` draws "regression_fit", "residuals", "correlations" or "pairs".

    Attributes:
        coefficients: A row for each term: `value`, `q05`, `q95`, `standardised` and `vif`.
        scores: R², MAE and RMSE on the training days and on those held out.
        predictions: The observed and the predicted target on each day used.
        design: The target and the terms on those days.
        collinear: Each term that was left out, with the terms that it is made of.
        notes: How the covariates were read.
    """

    coefficients: pd.DataFrame
    scores: pd.DataFrame
    predictions: pd.DataFrame
    design: pd.DataFrame
    target: str
    collinear: dict[str, list[str]]
    cases: Cases
    notes: list[str]
    warnings: list[str]


@checked_keywords
def regress(
    cases: Cases | None = None,
    *,
    target: str | None = None,
    fit: Any = None,
    covariates: Any = None,
    read: Mapping[str, Any] | None = None,
    columns: str | Sequence[str] | None = None,
    lags: int | Sequence[int] | Mapping[str, Any] = RegressSettings.lags,
    split: str = RegressSettings.split,
    holdout: float = RegressSettings.holdout,
    seed: int = 0,
) -> Regression:
    """Relate a series to dated covariates by least squares, with 90% intervals that allow for memory.

    Args:
        cases: What `read_cases` returns, to explain a reported series.
        target: A reported series or a column of the fit's curves. By default new cases, or transmission.
        fit: A network fit, its run folder or its model file, in place of `cases`.
        covariates: A file, a DataFrame, "oxcgrt", {"source": ..., "region": ...}, or a list of these.
        read: How to read the covariates, in the keywords of `read_cases`.
        columns: The covariates and reported series to use. The default is every covariate.
        lags: In days: a number or a list for every column, or these by column.
        split: "chronological" holds out the last days. "random" leaks, and is for replications.
        holdout: The share of days held out.
        seed: Chooses the days of a random split.

    Returns:
        A `Regression`, with its `coefficients`, `scores`, `predictions`, `warnings` and `plot()`.

    Example:
        >>> cases = pinn_sir.read_cases("japan")
        >>> slopes = pinn_sir.regress(cases, target="new_deaths", columns="new_cases", lags=21).coefficients
    """
    settings = RegressSettings(target, fit, covariates, _data_settings(read), columns, lags, split, holdout)
    settings.check()
    generator = np.random.default_rng(require_whole("seed", seed, 0))
    cases, series, warnings = _target(cases, settings)
    sources = [read_source(source, settings.read) for source in listed(settings.covariates)]
    design = build_design(series, cases, sources, settings)
    last_days = _last_days(design, settings.holdout)
    held_out = generator.permutation(last_days) if settings.split == "random" else last_days
    line, predictions = _fit(design, held_out)
    scores = _scores(predictions)
    if settings.split == "random" and held_out.any():
        warnings.append(_leak_warning(design, last_days))
    warnings += [*design.warnings, *_collinear_warnings(line), *_residual_warnings(predictions, scores)]
    return Regression(
        line.coefficients.rename_axis("name").reset_index(),
        scores.rename_axis("split").reset_index(),
        predictions.rename_axis("date").reset_index(),
        pd.concat([design.target, design.terms], axis=1).rename_axis("date"),
        str(series.name),
        line.copies,
        cases,
        [note for source in sources for note in source.attrs.get("notes", ())],
        warnings,
    )


def _data_settings(read: Mapping[str, Any] | None) -> DataSettings:
    if not isinstance(read, Mapping | DataSettings | None):
        raise InputError('read must map data keys to values, for example read={"region": "Japan"}.')
    return read if isinstance(read, DataSettings) else build(DataSettings, read or {})


def _target(cases: Cases | None, settings: RegressSettings) -> tuple[Cases, pd.Series, list[str]]:
    if settings.fit is None:
        if cases is None:
            raise InputError(
                "regress needs the result of pinn_sir.read_cases first, or a network fit as fit=..."
            )
        require_populations("regress", cases)
        name = settings.target or "new_cases"
        if name not in REPORTED:
            error = unknown_name("regress.target", name, REPORTED)
            raise InputError(f"{error} For a rate or a reproduction number, name a fit with regress.fit=DIR.")
        warnings = [*late_report_warnings(cases, [NEW.get(name, name)]), *reading_warnings("regress", cases)]
        return cases, reported_series(cases, name), warnings
    if cases is not None:
        raise InputError("regress.fit brings its own cases. Leave out the data.")
    fit = _loaded(settings.fit)
    curves = fit.curves().set_index("date").drop(columns="t")
    name = settings.target or fit.model.rate_names[0]
    if name not in (*curves, *REPORTED):
        raise unknown_name("regress.target", name, [*curves, *REPORTED])
    target = curves[name].set_axis(fit.dates) if name in curves else reported_series(fit.cases, name)
    warnings = [] if fit.verdict.passed else ["The fit in regress.fit failed its verification."]
    if name not in REPORTED and settings.covariates is not None:
        warnings.append(
            f"The fitted {name} was smoothed, so a regression on it understates the effect of a covariate "
            "that changes quickly, and its intervals are too narrow. For an effect, give the covariates to "
            f"fit itself, with +model.inputs.{fit.model.rate_names[0]}=[COVARIATE,t] model.form=linear."
        )
    return fit.cases, target, warnings


def _loaded(source: Any) -> Any:
    # Only a network fit needs torch, which is slow to import.
    from pinn_sir.pinn.results.fitted import Fit, load

    if kind := getattr(source, "kind", ""):
        raise InputError(
            f"regress takes the fit of one population, not of {kind.lower()}s together. Give it one, as in "
            f'fit.members["{next(iter(source.members))}"].'
        )
    if not isinstance(source, Fit | str | os.PathLike):
        raise InputError(
            f"regress.fit is a {type(source).__name__}. Give a fit, its run folder or its model file."
        )
    return source if isinstance(source, Fit) else load(source)


def _last_days(design: Design, holdout: float) -> np.ndarray:
    days, terms = design.terms.shape
    training = days - (max(1, round(holdout * days)) if holdout else 0)
    if training < terms + 1 + _SPARE_DAYS:
        raise InputError(
            f"{max(training, 0)} of the {days} days with {design.target.name} and every covariate are left "
            f"to train on, and {terms + 1} coefficients need {terms + 1 + _SPARE_DAYS}. "
            "Lower regress.holdout, or use fewer regress.columns and regress.lags."
        )
    return np.arange(days) >= training


def _varies(values: pd.Series) -> bool:
    return bool(np.ptp(values) > 1e-12 * values.abs().max())


def _fit(design: Design, held_out: np.ndarray) -> tuple[LinearFit, pd.DataFrame]:
    if not _varies(design.target[~held_out]):
        raise InputError(
            f"{design.target.name} is the same on every training day, so there is nothing to explain. "
            "Choose another regress.target, or lower regress.holdout."
        )
    fit = least_squares(design.target[~held_out], design.terms[~held_out])
    table = pd.DataFrame({"split": np.where(held_out, "test", "train"), "observed": design.target})
    table["predicted"] = fit.predict(design.terms)
    return fit, table.assign(residual=table["observed"] - table["predicted"])


def _scores(predictions: pd.DataFrame) -> pd.DataFrame:
    rows = {}
    for split, part in predictions.groupby("split"):
        observed, squares = part["observed"], (part["residual"] ** 2).mean()
        r2 = 1 - squares / observed.var(ddof=0) if _varies(observed) else np.nan
        mae = part["residual"].abs().mean()
        rows[split] = {"days": len(part), "r2": r2, "mae": mae, "rmse": squares**0.5}
    return pd.DataFrame.from_dict(rows, orient="index").sort_index(ascending=False)


def _leak_warning(design: Design, last_days: np.ndarray) -> str:
    text = "A random split leaks: each held-out day has its neighbours among the training days."
    if _varies(design.target[~last_days]):
        honest = _scores(_fit(design, last_days)[1]).loc["test", "r2"]
        text += f" With the last {last_days.sum()} days held out instead, R² is {honest:.3f}."
    return f"{text} Use regress.split=chronological to judge predictions."


def _collinear_warnings(fit: LinearFit) -> Iterator[str]:
    for name, parts in fit.copies.items():
        if parts:
            yield (
                f"{name} is exactly collinear with {' and '.join(parts)}, so it is left out. "
                "Its effect cannot be told from theirs, and stands in their coefficients."
            )
        else:
            yield f"{name} is constant on the training days, so it is left out."
    inflation = fit.coefficients["vif"]
    if high := [f"{name} ({vif:,.0f})" for name, vif in inflation[inflation > _HIGH_VIF].items()]:
        yield (
            f"Nearly collinear, with a variance inflation factor above {_HIGH_VIF}: {', '.join(high)}. "
            "Do not read these coefficients one by one."
        )


def _residual_warnings(predictions: pd.DataFrame, scores: pd.DataFrame) -> Iterator[str]:
    residuals = predictions["residual"][predictions["split"] == "train"].to_numpy()
    if scores.loc["train", "r2"] < 1 - 1e-12:
        memory = residuals[1:] @ residuals[:-1] / (residuals @ residuals)
        if memory > _HIGH_AUTOCORRELATION:
            yield (
                f"The residuals follow each other closely (autocorrelation {memory:.2f}). The intervals "
                "allow for that, but R² does not: unrelated series that drift can show a high one."
            )
    if "test" in scores.index and scores.loc["test", "r2"] < 0:
        yield "On the held-out days the regression does worse than their own mean. Do not use it to predict."
