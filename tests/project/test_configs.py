import re

import pytest
import yaml

from pinn_sir.commands.cli import COMMANDS
from pinn_sir.commands.runner.arguments import parse_arguments
from pinn_sir.commands.runner.composing import CONF, compose_config, hydra_session, settings_from, task_config


def commands_with(group):
    defaults = {name: yaml.safe_load((CONF / f"{name}.yaml").read_bytes())["defaults"] for name in COMMANDS}
    return [
        name for name in COMMANDS if any(isinstance(item, dict) and group in item for item in defaults[name])
    ]


def settings(command, *words):
    invocation = parse_arguments(command, list(words))
    with hydra_session(invocation) as schema:
        return settings_from(task_config(compose_config(invocation, schema)))


def test_the_primary_configs_are_the_commands():
    assert {path.stem for path in CONF.glob("*.yaml")} == {"common", *COMMANDS}


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_composes_into_its_dataclass(command):
    assert type(settings(command)).__name__ == f"{command.title()}Config"


@pytest.mark.parametrize(
    "option",
    sorted(
        f"{path.parent.name}={path.stem}"
        for path in CONF.glob("*/*.yaml")
        if path.parent.name != "experiment"
    ),
)
def test_every_option_of_every_group_composes(option):
    group, name = option.split("=")
    assert getattr(settings(commands_with(group)[0], option), group).name == name


@pytest.mark.parametrize("name", sorted(path.stem for path in CONF.glob("experiment/*.yaml")))
def test_every_experiment_composes_for_the_commands_that_it_names(name):
    text = (CONF / "experiment" / f"{name}.yaml").read_text(encoding="utf-8")
    commands = set(re.findall(rf"^# pinn-sir (\w+) experiment={name}\b", text, re.MULTILINE))
    assert commands
    for command in commands:
        assert settings(command, f"experiment={name}") != settings(command)
