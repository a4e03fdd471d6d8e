"""The `data` config group, which is also the keywords of `read_cases`."""

from dataclasses import dataclass


@dataclass
class DataSettings:
    name: str | None = None
    path: str | None = None
    population: float | None = None
    start: str | None = None
    end: str | None = None
    region: str | None = None
