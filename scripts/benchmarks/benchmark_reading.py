"""Time read_cases on a long file and a line list against pandas' own read_csv, and time its refusals."""

import argparse
import gzip
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

from pinn_sir import InputError, read_cases
from pinn_sir.data.parsing.decoding import MAX_BYTES

DAYS, BYTES_A_ROW = 1000, 41


def long_table(megabytes: float) -> pd.DataFrame:
    regions = round(megabytes * 1e6 / BYTES_A_ROW / DAYS)
    random = np.random.default_rng(0)
    rate = random.uniform(20, 600, regions) * (1.2 + np.sin(np.arange(DAYS) / 40))[:, None]
    confirmed = random.poisson(rate).cumsum(axis=0)
    resolved = np.vstack([np.zeros((10, regions), int), confirmed[:-10]])
    return pd.DataFrame(
        {
            "date": np.repeat(pd.date_range("2020-03-01", periods=DAYS).strftime("%Y-%m-%d"), regions),
            "region": np.tile([f"Region {number}" for number in range(regions)], DAYS),
            "confirmed": confirmed.ravel(),
            "recovered": (resolved - resolved // 50).ravel(),
            "deaths": (resolved // 50).ravel(),
        }
    )


def line_list(rows: int) -> pd.DataFrame:
    random = np.random.default_rng(0)
    days = pd.date_range("2020-03-01", periods=DAYS + 100).strftime("%Y-%m-%d").to_numpy()
    onset = random.triangular(0, DAYS / 3, DAYS, rows).astype(int)
    return pd.DataFrame(
        {
            "case_id": [f"C{number}" for number in range(rows)],
            "date_onset": np.where(random.random(rows) < 0.05, "", days[onset]),
            "date_report": days[onset + random.negative_binomial(2, 0.3, rows)],
            "age": random.integers(100, size=rows),
            "sex": random.choice(["f", "m"], rows),
            "county": random.choice([f"County {number}" for number in range(50)], rows),
        }
    )


def time_line_list(path: Path, rows: int, repeats: int) -> None:
    line_list(rows).to_csv(path, index=False)
    peer, ours = (seconds(partial(reader, path), repeats) for reader in (pd.read_csv, read_cases))
    print(f"A line list of {rows:,} rows: {ours:.2f} s, {ours / peer:.2f} times pandas' {peer:.2f} s")
    print(f"pandas reads text {'with' if find_spec('pyarrow') else 'without'} pyarrow.")
    # The high-water mark of a new process, which has not made the file. Only Linux shows it.
    if Path("/proc/self/status").exists():
        code = (
            "import sys, pinn_sir; pinn_sir.read_cases(sys.argv[1]); print(open('/proc/self/status').read())"
        )
        status = subprocess.check_output([sys.executable, "-c", code, path], text=True)
        print(f"Its peak memory: {int(status.partition('VmHWM:')[2].split()[0]) / 1000:.0f} MB")


def seconds(job: Callable[[], object], repeats: int = 1) -> float:
    """The least processor time, which other programs disturb less than the clock."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        job()
        times.append(time.process_time() - start)
    return min(times)


def require_refusal(path: Path) -> None:
    try:
        read_cases(path)
    except InputError:
        return
    raise SystemExit(f"{path.name} was not refused.")


def time_refusals(folder: Path, *, packed: bool) -> None:
    (folder / "empty.csv").touch()
    (folder / "binary.csv").write_bytes(np.random.default_rng(0).bytes(10_000_000))
    with (folder / "too_large.csv").open("wb") as stream:
        stream.truncate(MAX_BYTES + 1)
    if packed:
        with gzip.open(folder / "too_large.csv.gz", "wb", compresslevel=1) as stream:
            stream.writelines(b"0,0\n" * 250_000 for _ in range(MAX_BYTES // 1_000_000 + 1))
    for path in sorted(folder.iterdir()):
        print(f"Refusing {path.name}: {seconds(partial(require_refusal, path)):.3f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="files of 4 MB, once")
    quick = parser.parse_args().quick
    repeats = 1 if quick else 3
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "long.csv"
        long_table(4 if quick else 100).to_csv(path, index=False)
        peer = seconds(partial(pd.read_csv, path), repeats)
        print(f"pandas.read_csv of {path.stat().st_size / 1e6:.0f} MB: {peer:.2f} s")
        for region in ("Region 7", "all"):
            ours = seconds(partial(read_cases, path, region=region), repeats)
            print(f"read_cases, region={region}: {ours:.2f} s, {ours / peer:.2f} times pandas")
        time_line_list(path, 100_000 if quick else 1_000_000, repeats)
        path.unlink()
        time_refusals(Path(folder), packed=not quick)


if __name__ == "__main__":
    main()
