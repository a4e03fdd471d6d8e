"""What the report says under the figures of a fit, by file name."""

ONE_POPULATION = {
    "compartments": "The networks, and the model solved again from the learned rates and the first day. "
    "Where the two lines coincide, the networks obey the model. Any shading is a 90% band.",
    "rates": "The learned rates per day, and R_TD: the reproduction number if everyone were susceptible.",
    "reproduction": "Above 1, the effective number means a growing epidemic. The growth-rate forms of R_t "
    "average over all the days since the first, so they respond slowly.",
    "reports": "Each report, divided by the days that it covers, in its 90% predictive interval.",
}
REGIONS = {
    "ranking": "The effective reproduction number on each region's last day, with its 90% band. The regions "
    "most likely to be growing come first. A hollow dot rests on the other regions and the prior.",
    "shared": "The factor by which transmission moves in all the regions that follow it, with its 90% band.",
    "reproduction": "Each region's effective reproduction number, in the same order, with its 90% band. "
    "Grey days rest on the other regions and the prior, since the region's own reports say little there.",
}
GROUPS = {
    "reproduction": "The overall number, from the next-generation matrix, with its 90% band. Below it, each "
    "group's transmission rate per contact.",
    "reports": "Each group's reports a day, and what the fit expects of them.",
}
