import json

import numpy as np
import pandas as pd

from pinn_sir.commands.runner.terminal import say
from pinn_sir.storage import write_csv, write_json


def test_text_in_a_csv_is_never_a_formula_and_numbers_keep_their_sign(tmp_path):
    write_csv(tmp_path / "a.csv", pd.DataFrame({"=head": ["=1+1", " @x", "ok"], "n": [-1, 2, 3]}))
    assert (tmp_path / "a.csv").read_text() == "'=head,n\n'=1+1,-1\n' @x,2\nok,3\n"


def test_json_is_strict(tmp_path):
    content = {"a": np.array([np.nan, np.inf, 1]), "b": (pd.NaT, pd.NA, pd.Timestamp("2020-03-01"))}
    write_json(tmp_path / "a.json", content)
    assert json.loads((tmp_path / "a.json").read_bytes()) == {
        "a": [None, None, 1],
        "b": [None, None, "2020-03-01"],
    }


def test_a_name_cannot_steer_the_terminal(capsys):
    say("a\x1b[2J\rb")
    assert capsys.readouterr().out == "a\\x1b[2J\\x0db\n"
