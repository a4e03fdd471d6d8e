"""What the report tells a reader who is new to the commands and their terms."""

PURPOSES = {
    "fit": "Neural networks learned how the epidemic's rates changed over time. As a check, the model was "
    "then solved again from those rates alone and compared with the reported counts.",
    "read": "The case counts as they were understood, with every change made to them.",
    "simulate": "A compartment model was solved forward from given rates.",
    "estimate": "One constant value of each rate was fitted to the reported counts.",
    "phases": "The epidemic was cut at the dates where its course changed, and constant rates were fitted "
    "to each phase.",
    "regress": "A series was related to covariates. An association does not show a cause.",
    "nowcast": "The last counts are still filling in. Their final values were estimated from how earlier "
    "counts filled in, or from stated shares, and from the trend.",
    "forecast": "The coming weeks were forecast from the counts reported so far.",
    "backtest": "Forecasts were made from past dates, each from the data up to its date alone, and scored "
    "against what was reported later.",
    "compare": "Finished runs, side by side.",
}

# A term is explained where its pattern occurs in a headline, caption, column or result.
TERMS = (
    (r"^[SIR](_|$)", "S, I, R", "People who are susceptible, infected and removed (recovered or dead)."),
    (r"beta|β", "β, beta", "Infections that one infected person causes a day when everyone is susceptible."),
    (r"gamma|γ", "γ, gamma", "The share of the infected who are removed each day."),
    (r"\br0\b|\bR0\b", "R0", "How many people one case infects when everyone is susceptible."),
    (r"r_td|R_TD", "R_TD", "The reproduction number at that day's rates if everyone were susceptible."),
    (
        r"r_effective|R_t\b",
        "R_t, r_effective",
        "How many people one case infects at that day's rates and immunity. Above 1 the epidemic grows.",
    ),
    (
        r"above 1 is",
        "Trend",
        "By the chance that R_t is above 1: growing over 90%, likely growing over 75%, likely declining "
        "under 25%, declining under 10%. Otherwise it is unclear, as it is where the data cannot tell.",
    ),
    (r"rests on the prior", "Rests on the prior", "The reports say little, so earlier days are carried on."),
    (r"rt_linear", "rt_linear, rt_exponential", "R_t from the growth rate and the serial interval."),
    (r"_net$", "net", "The value that the neural network gives."),
    (
        r"rk4|RK4",
        "RK4",
        "The model solved by the classical Runge-Kutta method, with no network for the states.",
    ),
    (r"q05", "q05, q95", "The ends of a 90% interval."),
    (r"rmsle|RMSLE", "RMSLE", "Root mean squared error of the logarithms. 0.05 is an error of about 5%."),
    (r"(\b|_)(wis|WIS)\b", "WIS", "Weighted interval score of a forecast. Lower is better."),
    (r"_raw$", "raw", "The count as read from the file, before any repair."),
)
