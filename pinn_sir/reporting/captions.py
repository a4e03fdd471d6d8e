"""What the report says under each figure, by file name and in the report's order."""

_COMPARTMENTS = (
    "The networks, and the model solved again from the learned rates and the first day. Where the two lines "
    "coincide, the networks obey the model. Any shading is a 90% band."
)
_RATES = "The learned rates per day, and R_TD: the reproduction number if everyone were susceptible."
_GROWTH_FORMS = (
    "The growth-rate forms of R_t average over all the days since the first, so they respond slowly."
)
_LAWS = (
    "Each rate against each of its inputs, with a 90% band. Other inputs are held at their means. The marks "
    "below show where the data lie. An effect is an association, and does not show a cause."
)

# The published method, as its paper tells it.
LEVELS = {
    "compartments": _COMPARTMENTS,
    "rates": _RATES,
    "laws": _LAWS,
    "reproduction": f"{_GROWTH_FORMS} Below them is each day's own R_t, which the headline gives.",
}
COUNTS = {
    "reports": "Each report, as a mean over the days that it covers, in its 90% predictive interval.",
    "reproduction": "R_t is the number of people whom one case infects. Above 1 the epidemic grows.",
    "laws": _LAWS,
    "fractions": "How the ratio of a series to the infections drifted, as when testing changes. The "
    "steadiest series is taken to have a constant ratio.",
    "residuals": "How far each report is from the fit. About 1 in 20 should lie beyond the dotted lines, "
    "with no long run on one side.",
    "definitions": f"Cori's estimate is a cross-check that needs no fit. {_GROWTH_FORMS}",
    "compartments": _COMPARTMENTS,
    "rates": _RATES,
}
REGIONS = {
    "total": "R_t of all regions together. Each counts by its infections. Above 1 the epidemic grows.",
    "ranking": "R_t on each region's last day, with its 90% band. The regions most likely to be growing come "
    "first. A triangle points the way of the trend, and is hollow where that is only likely.",
    "reproduction": "Each region's R_t, in the same order, with its 90% band. Dashed days rest on the other "
    "regions and the prior, since the region's own reports say little there.",
    "laws": f"{_LAWS} The level is that of the first region.",
    "shared": "The factor by which transmission moves in all the regions that follow it, with its 90% band.",
}
GROUPS = {
    "reports": "Each group's reports a day, and what the fit expects of them.",
    "reproduction": "R_t of all groups together, from the next-generation matrix. Below it, each group's "
    "transmission rate per contact.",
    "laws": f"{_LAWS} The level is that of the first group.",
}
CASES = {
    "observations": "The counts that every command uses. Where a repair changed them, the counts as read are "
    "drawn too. A break in a line is a day that is unknown. Shares and concentrations are drawn as they were "
    "read."
}
SIMULATION = {
    "groups": "Each group, on its own scale. The other figures show their sum.",
    "curves": "People in each compartment in the baseline. For stochastic runs a line is each day's median, "
    "and the bands hold 50% and 90% of the runs, those that died out included, or of a fit's draws.",
    "scenarios": "The scenarios together. For stochastic runs a line is each day's median, and its band "
    "holds 90% of the runs. After a fit, a band holds 90% of its posterior draws.",
    "phase_plane": "The infected against the susceptible. Each curve starts at its dot and moves left as "
    "people are infected or vaccinated. For stochastic runs it joins each day's medians.",
    "outcomes": "How the stochastic runs ended. A bar near zero holds the outbreaks that died out early.",
}
ESTIMATE = {
    "fit": "The reported counts and the fitted model. The dark band is the 90% interval of the fitted curve. "
    "The light band adds the scatter of single reports, and should hold about 90% of the dots.",
    "posterior": "Left, a few MCMC walkers, which should overlap without a trend. Right, all the "
    "draws, with their median and 90% interval.",
}
PHASES = {
    "phase_fit": "Each phase is solved from its own first report. Shaded phases fit badly.",
    "phase_rates": "Each phase's rates per day and its reproduction number rt, with 90% intervals.",
    "phase_rates_relative": "Each rate as a multiple of its value in the first phase. Zeros are not drawn.",
    "sr_plane": "Under constant rates the points lie on a straight line, whose slope is -rt/N. "
    "The segments join each phase's first and last reports; the right panel magnifies the early days.",
}
REGRESSION = {
    "regression_fit": "The target and its prediction. The coefficients come from the training days alone.",
    "residuals": "Observed less predicted. Long runs on one side of zero mean that something is missing.",
    "correlations": "Pearson correlations over all the days used.",
    "pairs": "The target and the terms most correlated with it. Held-out days are orange.",
}
NOWCAST = {
    "nowcast": "The counts reported so far, and what they are expected to be once late reports are in. The "
    "ranges should hold half and nine in ten of the final counts.",
    "completeness": "The share of each final count that is expected to be in by now. Above 100%, counts tend "
    "to be revised down.",
}
FORECAST = {
    "forecast": "The median forecast, and the ranges that should hold half and nine in ten of the reports.",
    "rates": "The networks learned from the days before their lines begin. One step ahead they are given "
    "each day's true rate. Running freely they are given only their own output.",
}
BACKTEST = {
    "backtest": "Forecasts up to two weeks ahead, each made from what was known at its origin.",
    "scores": "Means over the origins. Below 1 on the left, a forecaster beats the flat baseline. "
    "On the right, well-calibrated intervals lie near the dashed line.",
}
COMPARISON = {
    "rt": "The effective reproduction number of each setting, on one logarithmic scale that leaves out the "
    "most extreme 1% of values. Above the dashed line the epidemic grows. Each seed is a line, shading is a "
    "90% band, and a run that failed its verification is orange and dotted.",
    "seeds": "The gap between the highest and lowest R_t of the seeds on each day, as a share of their mean.",
    "places": "R_t of each region or group, with a line for each run.",
}
