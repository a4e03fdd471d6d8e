"""Compose a command's config with Hydra, run it, and write its run folder."""

import os
import re
import shlex
import sys
from importlib import import_module
from pathlib import Path

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from pinn_sir.errors import InputError
from pinn_sir.reporting.run_folder import write_run

_PACKAGE = Path(__file__).parents[1]
# The wheel carries conf/ inside the package; a checkout has it at the top.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
_OPEN_KEYS = re.compile(r"model\.rates\.")


def launch(command: str, arguments: list[str]) -> int:
    module = import_module(f"pinn_sir.commands.{command}")
    statuses = [0]

    def job(config: DictConfig) -> None:
        folder = Path(HydraConfig.get().runtime.output_dir)
        outcome = module.run(OmegaConf.to_object(config), folder)
        line = shlex.join(["pinn-sir", command, *arguments])
        write_run(folder, outcome, {"command": command, "command_line": line, "seed": config.seed})
        print(*outcome.headline, *(f"Warning: {text}" for text in outcome.all_warnings), sep="\n")
        print(f"Results are in {folder}")
        statuses.append(3 if outcome.passed is False else 0)

    sys.argv = ["pinn-sir", *(f"++{word}" if _OPEN_KEYS.match(word) else word for word in arguments)]
    os.environ["HYDRA_FULL_ERROR"] = "1"
    try:
        hydra.main(config_path=str(CONF), config_name=command, version_base="1.3")(job)()
    except (HydraException, OmegaConfBaseException) as error:
        raise InputError(str(error)) from error
    return max(statuses)
