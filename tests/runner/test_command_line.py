import shlex
import subprocess
import sys

import pytest
import yaml

import pinn_sir
from pinn_sir.commands.cli import COMMANDS, main

MISTAKES = {
    "fti": 'Unknown command "fti". Did you mean fit?',
    "-m read": "The command comes first",
    "read data.regoin=x": "Did you mean data.region?",
    "read population=5": "Did you mean data.population?",
    "read +sede=1": "Did you mean seed?",
    "read data=seol": "Did you mean seoul?",
    "read data=cases.csv": "write data.path=cases.csv",
    "read seed=1.5": "seed must be a whole number",
    "read seed=-1": "whole number from 0",
    "read data.population=many": "neither a number nor a file",
    "read data.population=9,776,000": "data.population=9776000",
    "read data.immune=many": "data.immune must be a number",
    "read seed=1,000": "without commas",
    "read data.columns=x": "such as data.columns.date",
    "read data=seoul,busan": "Add -m",
    "read seed=[1": "brackets and quotes",
    "read seed = 1": "not of the form key=value",
    "read --seed 1": "Unknown option --seed",
    "read seed=${nope}": "'nope' not found",
    "read data.path=???": "data.path has no value",
    "read vector_format=eps": "Choose from: pdf, svg",
    "read experiment=jo2020": "Run: pinn-sir fit experiment=jo2020",
    "read --config-dir nowhere": "is not a folder",
    "read -m seed=0,x": "seed must be a whole number",
    "read -m seed=0,1 hydra.launcher.n_jobs=2": "hydra/launcher=joblib",
    "read -m seed=interval(0,1)": "needs a sweeper",
    "read +hydra.callbacks.a._target_=absent.Log": "absent.Log",
    "read -m device=cpu,cuda hydra/launcher=submitit_local": "hydra.launcher.gpus_per_node",
    "read resume=nowhere": "no run was started",
    "read data.path=absent.csv": "absent.csv",
    "fit optimizer.learning_rate=1": "optimizer=adam",
    "fit model.rates.gamma=fast": "model.rates.gamma must be a number",
}


@pytest.mark.parametrize(("line", "message"), MISTAKES.items())
def test_a_mistake_gives_a_short_message_and_leaves_no_folder(cli, line, message):
    run = cli(*shlex.split(line))
    assert run.status == 2
    assert message in run.err
    assert len(run.err.splitlines()) <= 2
    assert not run.folder.exists()


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_refuses_a_device_that_is_absent(cli, command):
    run = cli(command, "device=cuda:99")
    assert run.status == 2
    assert "device=cuda:99 cannot be used here" in run.err


def test_help_has_examples_and_the_shared_options_and_needs_no_torch():
    program = (
        "import sys; from pinn_sir.commands.cli import COMMANDS, main\n"
        "assert not any([main([name, '--help']) for name in COMMANDS] + [main([]), main(['--version'])])\n"
        "assert not {'torch', 'pandas', 'hydra'} & set(sys.modules)"
    )
    text = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout
    assert text.count("Options of every command") == len(COMMANDS) + 1
    assert all(f"  pinn-sir {name}" in text and f"\n  {name} " in text for name in COMMANDS)
    assert text.endswith(f"pinn-sir {pinn_sir.__version__}\n")


def test_reading_and_refusing_need_no_torch(tmp_path):
    (tmp_path / "words.csv").write_text("a,b\nx,y\n")
    (tmp_path / "no_population.csv").write_text("date,confirmed\n2020-03-01,1\n2020-03-02,5\n")
    mistakes = [[name, "data.path=words.csv"] for name in COMMANDS if name != "compare"]
    mistakes += [["fit", "optimizer.max_steps=-1"], ["fit", "sede=1"], ["fit", "data.path=no_population.csv"]]
    program = f"""
assert [main(words) for words in {mistakes}] == {[2] * len(mistakes)}
assert main(["read", "vector_format=null"]) == 0
print("torch" in sys.modules)
"""
    assert printed_in_a_new_process(program, tmp_path)[-1] == "False"


@pytest.mark.slow
def test_a_fit_prints_its_result_before_it_imports_matplotlib(tmp_path):
    program = """
from pinn_sir.commands.runner import job

job.say = lambda *lines: print("Verification passed" in "".join(lines), "matplotlib" in sys.modules)
main(["fit", "vector_format=null"])
"""
    assert printed_in_a_new_process(program, tmp_path) == ["True False", "False True"]


def printed_in_a_new_process(program, folder):
    words = [sys.executable, "-c", f"import sys; from pinn_sir.commands.cli import main{program}"]
    done = subprocess.run(words, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


def test_cfg_job_prints_the_config_with_open_keys_added_and_runs_nothing(cli):
    run = cli("fit", "--cfg", "job", "+data=seoul", "model.rates.gamma=0.1", "network.options={width:8}")
    config = yaml.safe_load(run.out)
    assert (config["data"]["name"], config["model"]["rates"]) == ("seoul", {"gamma": 0.1})
    assert config["network"]["options"] == {"width": 8}
    assert "hydra" not in config
    assert not run.folder.exists()


@pytest.fixture
def own_config(tmp_path):
    def write(name, text):
        path = tmp_path / "my conf" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)

    return write


def test_config_dir_adds_options_and_whole_configs(cli, own_config, no_figures):
    own_config("data/town.yaml", "name: seoul\npopulation: 123456\n")
    own_config("study.yaml", "defaults: [read, _self_]\nseed: 4\n")
    run = cli("read", "--config-dir", "my conf", "--config-name", "study", "data=town")
    assert (run.summary["data"]["population"], run.summary["seed"]) == (123456, 4)
    assert run.summary["command_line"] == "pinn-sir read --config-dir 'my conf' --config-name study data=town"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("populaton: 5", "Did you mean data.population?"),
        ("immune: lots", "'lots'"),
        ("a: [", "valid YAML"),
    ],
)
def test_a_mistake_in_a_config_file_names_the_file(cli, own_config, text, message):
    own_config("data/town.yaml", text)
    run = cli("read", "--config-dir", "my conf", "data=town")
    assert run.status == 2
    assert message in run.err
    assert "town.yaml" in run.err


def test_notes_and_dated_repairs_are_printed(cli, no_figures):
    run = cli("read", "data=seoul")
    assert run.summary["repairs"]
    assert all(f"Repair {repair['date']}" in run.out for repair in run.summary["repairs"])
    assert all(note in run.out for note in run.summary["data"]["notes"])


def test_a_failed_verification_exits_3_with_everything_written(cli):
    run = cli("fit", "data=seoul", "network=mlp", "network.width=2", "optimizer.max_steps=1")
    assert (run.status, run.summary["passed"]) == (3, False)
    assert all((run.folder / name).is_file() for name in ["model.pt", *run.summary["files"]])
    assert (run.folder / "figures" / "rates.pdf").read_bytes().startswith(b"%PDF")
    assert "Failed verification" in (run.folder / "report.html").read_text(encoding="utf-8")


def test_each_run_gets_a_fresh_folder_under_outputs(tmp_path, monkeypatch, no_figures):
    monkeypatch.chdir(tmp_path)
    assert [main(["read", "vector_format=null"]) for _ in range(2)] == [0, 0]
    assert len(list(tmp_path.glob("outputs/read/*/summary.json"))) == 2
