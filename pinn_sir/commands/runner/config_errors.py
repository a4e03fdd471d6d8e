"""Say what is wrong with a config in the user's terms, not in Hydra's."""

import re
from dataclasses import fields, is_dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any, get_origin

import yaml
from hydra.errors import MissingConfigException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import (
    ConfigAttributeError,
    ConfigKeyError,
    InterpolationResolutionError,
    MissingMandatoryValue,
    OmegaConfBaseException,
)

from pinn_sir.commands.runner.arguments import Invocation
from pinn_sir.commands.runner.schema import Schema
from pinn_sir.errors import InputError, unknown_name

_PLUGINS = ("joblib", "ray", "submitit", "optuna")
_WANTED = {
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    str: "text",
    list: "a list, written [a,b]",
    dict: "names and values, written {a:1,b:2}",
}


def explain(error: Exception, invocation: Invocation, schema: Schema, folders: list[Path]) -> InputError:
    """The error for a config that Hydra could not compose from `folders`."""
    text, cause = str(error), _omegaconf_cause(error)
    if isinstance(error, MissingConfigException):
        return _missing_file(error, invocation)
    if isinstance(error, yaml.YAMLError):
        return InputError(f"A config file is not valid YAML: {' '.join(text.split())}")
    if unknown := re.match(r"Could not override '([^']+)'", text):
        return _unknown_key(unknown[1], invocation, schema)
    if refused := re.match(r"Error merging override [+~]*([^=]+)=", text):
        return _wrong_type(refused[1], cause or error, invocation, schema)
    if misplaced := _misplaced_experiment(invocation, folders):
        return misplaced
    place = re.match(r"In '([^']+)'", text)
    prefix = f"{place[1]}.yaml: " if place else ""
    if isinstance(cause, ConfigKeyError | ConfigAttributeError):
        return InputError(f"{prefix}{_unknown_key(str(cause.full_key), invocation, schema)}")
    return InputError(f"{prefix}{explain_value(cause)}" if cause else _first_line(error))


def explain_value(error: OmegaConfBaseException) -> InputError:
    if isinstance(error, MissingMandatoryValue):
        return InputError(f"{error.full_key} has no value. Set it with {error.full_key}=VALUE.")
    cure = r" Write \${ for a literal ${." if isinstance(error, InterpolationResolutionError) else ""
    return InputError(f"{error.full_key or 'The config'}: {_first_line(error)}{cure}")


def refuse_stray_keys(config: DictConfig, invocation: Invocation, schema: Schema, prefix: str = "") -> None:
    """Hydra lets +key=value add any key, which the command would then ignore."""
    if schema.types.get(prefix.removesuffix(".")) is Any and config.get("_target_"):
        return
    settings = OmegaConf.get_type(config)
    known = {field.name for field in fields(settings)} if is_dataclass(settings) else None
    for name, value in config.items_ex(resolve=False):
        key = f"{prefix}{name!s}"
        if key == "hydra":
            continue
        if known is not None and name not in known:
            raise _unknown_key(key, invocation, schema)
        if isinstance(value, DictConfig):
            refuse_stray_keys(value, invocation, schema, f"{key}.")


def _unknown_key(key: str, invocation: Invocation, schema: Schema) -> InputError:
    command, group = invocation.command, key.partition(".")[0]
    see = f"List the keys with: pinn-sir {command} --cfg {'hydra' if key.startswith('hydra') else 'job'}"
    if key.startswith("hydra.launcher."):
        return InputError(f'The launcher has no key "{key}". Choose one first, as in hydra/launcher=joblib.')
    if owners := [name for name, keys in schema.options.get(group, {}).items() if key in keys]:
        return InputError(
            f"{key} is a key of {group}={' or '.join(owners)}. Choose that, or leave the key out."
        )
    known = [name for name in (*schema.types, "experiment", "resume", "hydra/launcher") if name != key]
    same_ending = [name for name in known if name.rpartition(".")[2] == key.rpartition(".")[2]]
    nearest = get_close_matches(key, same_ending, n=1, cutoff=0) or get_close_matches(key, known, n=1)
    guess = f" Did you mean {nearest[0]}?" if nearest else ""
    return InputError(f'Unknown key "{key}" for {command}.{guess} {see}')


def _wrong_type(key: str, cause: Exception, invocation: Invocation, schema: Schema) -> InputError:
    kind: Any = schema.type_of(key)
    given = f"{key}={invocation.value_of(key)}"
    if wanted := _WANTED.get(get_origin(kind) or kind):
        return InputError(f"{given}: {key} must be {wanted}.")
    if is_dataclass(kind):
        return InputError(f"{given}: {key} is a section. Set its keys, such as {key}.{fields(kind)[0].name}.")
    return InputError(f"{given}: {_first_line(cause)}")


def _missing_file(error: MissingConfigException, invocation: Invocation) -> InputError:
    group, _, option = (error.missing_cfg_file or "").rpartition("/")
    extra = option.removesuffix("_local").removesuffix("_slurm")
    if (
        group.startswith("hydra/")
        and extra in _PLUGINS
        and not any(extra in name for name in error.options or ())
    ):
        return InputError(
            f"{group}={option} needs the {extra} extra. "
            f"Install it with: pip install hydra-{extra}-{group.removeprefix('hydra/')}"
        )
    if error.options is None:
        return InputError(
            f"The config file {error.missing_cfg_file}.yaml was not found. "
            "Name the folder of your own config files with --config-dir."
        )
    given = invocation.value_of(group.partition("/")[0]) or ""
    if re.search(r"\.(csv|tsv|txt|xlsx)$", given, re.IGNORECASE) and invocation.value_of("data") == given:
        return InputError(f"data= names a data set. For your own file write data.path={given}")
    return unknown_name(group, option, [name for name in error.options if not name.endswith("_schema")])


def _misplaced_experiment(invocation: Invocation, folders: list[Path]) -> InputError | None:
    """An experiment file names its command in a comment: `# pinn-sir fit experiment=NAME`."""
    name = invocation.value_of("experiment")
    for path in (folder / "experiment" / f"{name}.yaml" for folder in folders):
        text = path.read_text(encoding="utf-8", errors="replace") if path.is_file() else ""
        commands = re.findall(r"^# *pinn-sir (\w+) ", text, re.MULTILINE)
        if commands and invocation.command not in commands:
            return InputError(
                f"experiment={name} is for {commands[0]}, not {invocation.command}. "
                f"Run: pinn-sir {commands[0]} experiment={name}"
            )
    return None


def _omegaconf_cause(error: BaseException | None) -> OmegaConfBaseException | None:
    while error is not None and not isinstance(error, OmegaConfBaseException):
        error = error.__cause__ or error.__context__
    return error


def _first_line(error: Exception) -> str:
    return (str(error).strip() or type(error).__name__).splitlines()[0].rstrip(".") + "."
