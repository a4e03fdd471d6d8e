"""What the report says under the figures of a fit, by file name and in the report's order."""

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
FOLDED_UNDER_COUNTS = ("residuals", "definitions", "compartments", "rates")
REGIONS = {
    "total": "R_t of all regions together. Each counts by its infections. Above 1 the epidemic grows.",
    "ranking": "R_t on each region's last day, with its 90% band. The regions most likely to be growing come "
    "first. A triangle points the way of the trend, and is hollow where that is only likely.",
    "reproduction": "Each region's R_t, in the same order, with its 90% band. Dashed days rest on the other "
    "regions and the prior, since the region's own reports say little there.",
    "laws": f"{_LAWS} The level is that of the first region.",
    "shared": "The factor by which transmission moves in all the regions that follow it, with its 90% band.",
}
FOLDED_UNDER_REGIONS = ("shared",)
GROUPS = {
    "reports": "Each group's reports a day, and what the fit expects of them.",
    "reproduction": "R_t of all groups together, from the next-generation matrix. Below it, each group's "
    "transmission rate per contact.",
    "laws": f"{_LAWS} The level is that of the first group.",
}
