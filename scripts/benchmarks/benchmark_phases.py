"""Time CovsirPhy and pinn_sir on the 24 published phases of Japan, and score both sets of rates alike.

    python scripts/benchmarks/benchmark_phases.py [--peer-env FOLDER]

CovsirPhy's pins clash with ours, so it runs in an environment of its own, which is made on first use. It gets
our repaired counts as a file, keeps its default settings and may use every core. It takes a few minutes.
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
import time
import venv
from pathlib import Path

import pandas as pd

PEER = "covsirphy==3.1.2"
RATES = ["theta", "kappa", "rho", "sigma"]


def refuse_network(event: str, _arguments: tuple) -> None:
    if event in ("socket.connect", "socket.getaddrinfo"):
        raise RuntimeError("CovsirPhy is given its data, and must not download any.")


def as_peer(folder: Path) -> None:
    """This part runs in CovsirPhy's environment. Only the estimation is timed."""
    sys.addaudithook(refuse_network)
    import covsirphy

    covsirphy.config.logger(level=0)
    counts = pd.read_csv(folder / "counts.csv", index_col="Date", parse_dates=True)
    starts = json.loads((folder / "starts.json").read_text())
    dynamics = covsirphy.Dynamics.from_data(model=covsirphy.SIRFModel, data=counts, tau=1440)
    dynamics.segment(points=starts[1:], overwrite=True)
    begun = time.perf_counter()
    estimates = dynamics.estimate_params(metric="RMSLE")
    seconds = time.perf_counter() - begun
    rates = estimates.loc[pd.to_datetime(starts), RATES].astype(float).to_dict("list")
    (folder / "peer.json").write_text(json.dumps({"seconds": seconds, "rates": {"start": starts, **rates}}))


def peer_python(environment: Path) -> Path:
    python = environment / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")
    if not python.exists():
        venv.create(environment, with_pip=True)
    if subprocess.run([python, "-m", "pip", "show", "--quiet", "covsirphy"], check=False).returncode:
        subprocess.run([python, "-m", "pip", "install", "--quiet", PEER], check=True)
    return python


def run_peer(python: Path, table: pd.DataFrame, population: float, starts: list[str]) -> dict:
    counts = pd.DataFrame(
        {
            "Susceptible": population - table["confirmed"],
            "Infected": table["active"],
            "Fatal": table["deaths"],
            "Recovered": table["recovered"],
        }
    )
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # CovsirPhy refuses days without a report.
        counts.interpolate().round().astype(int).to_csv(folder / "counts.csv", index_label="Date")
        (folder / "starts.json").write_text(json.dumps(starts))
        subprocess.run([python, Path(__file__).resolve(), "--as-peer", folder], cwd=folder, check=True)
        return json.loads((folder / "peer.json").read_text())


def report(name: str, seconds: float, errors: pd.Series, overall: float) -> None:
    print(f"{name:10}{seconds:8.3f} s, RMSLE median {errors.median():.4f}, over all days {overall:.4f}")


def compare(environment: Path, quick: bool) -> None:
    import pinn_sir
    from pinn_sir.data.sources import published_phases

    cases, phases = pinn_sir.read_cases("japan"), pinn_sir.phases
    starts = published_phases()["start"].dt.strftime("%Y-%m-%d").tolist()
    times = []
    for _ in range(1 if quick else 5):
        begun = time.perf_counter()
        ours = phases(cases, change_points=starts)
        times.append(time.perf_counter() - begun)
    seconds = statistics.median(times)
    report("pinn_sir", seconds, ours.table["rmsle"], ours.rmsle)
    if quick:
        return
    peer = run_peer(peer_python(environment.absolute()), cases.table, cases.require_population(), starts)
    both = phases(cases, reference=pd.DataFrame(peer["rates"]))
    errors = both.table["rmsle_reference"]
    report("CovsirPhy", peer["seconds"], errors, both.reference_rmsle)
    print(f"pinn_sir is {peer['seconds'] / seconds:,.0f} times as fast, intervals included (target: 200).")
    print(f"Its RMSLE is equal or lower in {(both.table['rmsle'] <= errors).sum()} of {len(starts)} phases.")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "--peer-env", type=Path, help="CovsirPhy's environment (default: in the user's cache)"
    )
    parser.add_argument("--quick", action="store_true", help="run pinn_sir alone, to check the script")
    parser.add_argument("--as-peer", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.as_peer:
        as_peer(arguments.as_peer)
    else:
        from platformdirs import user_cache_path

        compare(arguments.peer_env or user_cache_path("pinn-sir") / "covsirphy", arguments.quick)


if __name__ == "__main__":
    main()
