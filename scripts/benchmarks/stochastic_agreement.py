"""Compare the three stochastic methods with branching theory, with each other and with the ODE."""

import argparse

import pinn_sir

METHODS = ("exact", "binomial", "sde")


def extinction(runs):
    print(f"Chance of early extinction: SIR, 10,000 people, {runs:,} runs")
    for seed, (r0, infected) in enumerate([(1.5, 1), (2.0, 1), (2.0, 3), (4.0, 1)]):
        theory = r0**-infected
        # Runs that take off are counted long before they end.
        options = {
            "population": 10_000,
            "initial": {"I": infected},
            "days": round(24 / (r0 - 1)),
            "seed": seed,
        }
        cells = [f"theory {theory:.4f} ± {(theory * (1 - theory) / runs) ** 0.5:.4f}"]
        for method in METHODS:
            result = pinn_sir.simulate(rates={"gamma": 1.0}, r0=r0, method=method, runs=runs, **options)
            cells.append(f"{method} {1 - result.scenarios.major_outbreak_chance[0]:.4f}")
        print(f"  R0 {r0}, I0 {infected}:", *cells, sep="  ", flush=True)


def large_population(runs, population):
    print(f"Mean ± standard deviation: SEIR, {population:,} people, 100 infected, {runs:,} runs")
    rates = {"beta": 0.5, "sigma": 0.2, "gamma": 0.2}
    options = {"model": "seir", "rates": rates, "population": population, "initial": {"I": 100}, "days": 250}
    outcomes = ("peak_day", "peak_size", "final_size")
    ode = pinn_sir.simulate(**options).scenarios
    print("  ode     ", *(f"{name} {ode[name][0]:,.1f}" for name in outcomes), sep="  ")
    for method in METHODS:
        table = pinn_sir.simulate(method=method, runs=runs, **options).runs
        cells = (f"{name} {table[name].mean():,.1f} ± {table[name].std():,.1f}" for name in outcomes)
        print(f"  {method:<8}", *cells, sep="  ", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a few runs only")
    quick = parser.parse_args().quick
    extinction(10 if quick else 10_000)
    large_population(*((10, 1000) if quick else (1000, 100_000)))


if __name__ == "__main__":
    main()
