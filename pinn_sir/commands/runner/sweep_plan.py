"""Work out the jobs of a sweep."""

import re
from dataclasses import asdict, replace
from itertools import product

from omegaconf import DictConfig

from pinn_sir.commands.runner.arguments import Invocation, Word
from pinn_sir.commands.runner.composing import compose_config, settings_from
from pinn_sir.commands.runner.quoting import choices, exact_word
from pinn_sir.commands.runner.schema import Schema
from pinn_sir.commands.runner.terminal import say
from pinn_sir.data.reading import list_regions
from pinn_sir.errors import InputError

EACH_REGION = Word("", "data.region", "each")


def first_job(invocation: Invocation, schema: Schema) -> Invocation:
    """A job that stands for the sweep, before any file is read."""
    words = tuple(choices(word, schema)[0] for word in invocation.words)
    return replace(invocation, words=words, multirun=False)


def plan_jobs(invocation: Invocation, schema: Schema, config: DictConfig) -> list[Invocation]:
    """Every combination of the swept values. A mistake in the config is found here, before any job runs."""
    if not config.hydra.sweeper._target_.endswith(".BasicSweeper"):
        raise InputError("A sweep runs every combination of the listed values. Leave hydra/sweeper unset.")
    preset = [Word.parse(f"{key}={value}") for key, value in (config.hydra.sweeper.params or {}).items()]
    words = {word.key: word for word in (*preset, *invocation.words)}.values()
    jobs, checked = [], set()
    for combination in product(*(choices(word, schema) for word in words)):
        job = replace(invocation, words=combination, multirun=False)
        if EACH_REGION in combination:
            jobs += _for_each_region(job, schema)
            continue
        if (shape := _shape(job, schema)) not in checked:
            compose_config(job, schema)
            checked.add(shape)
        jobs.append(job)
    return jobs


def swept_words(job: Invocation, jobs: list[Invocation]) -> list[Word]:
    """The words that tell this job from the others."""
    return [word for word in job.words if any(word not in other.words for other in jobs)]


def _shape(job: Invocation, schema: Schema) -> tuple[str, ...]:
    """Composing is slow, and jobs that differ only in text or digits compose alike."""
    return tuple(
        re.sub(r"\d+", "0", str(word)) if schema.type_of(word.key) in (int, float) else str(word)
        for word in job.words
        if not schema.is_text(word.key)
    )


def _for_each_region(job: Invocation, schema: Schema) -> list[Invocation]:
    source = asdict(settings_from(compose_config(job, schema).data)) | {"region": None}
    regions = list_regions(**source)
    if not regions:
        raise InputError(
            "data.region=each found no regions in the data. Name their column with data.columns.region."
        )
    if source["population"] is not None:
        say(
            f"Warning: every region is given data.population={source['population']:.0f}. "
            "For each its own, leave that out and add a column named population."
        )
    named = [exact_word(EACH_REGION.key, region, schema) for region in regions]
    return [
        replace(job, words=tuple(region if word == EACH_REGION else word for word in job.words))
        for region in named
    ]
