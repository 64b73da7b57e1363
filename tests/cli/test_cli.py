import csv
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import samplerkit as sk
from samplerkit.cli.main import main

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"
DISC = str(EXAMPLES / "disc.toml")
NORMAL = '[target]\nname = "multivariate-normal"\nmean = [0, 0]\ncov = [[1, 0.9], [0.9, 1]]\n'
BALL = '[region]\nname = "ball"\ncenter = [0.5, 0.5]\nradius = 1\n'


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    """The working folder is not the problem's."""
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()


def problem(text, encoding="utf-8", **files):
    for name, content in files.items():
        Path("in", f"{name}.csv").write_text(content)
    Path("in/p.toml").write_bytes(text.encode(encoding))
    return "in/p.toml"


def run(*arguments):
    assert main(["run", *arguments, "-o", "out.npz"]) == 0
    return sk.load("out.npz")


def refusal(capsys, *arguments):
    assert main(list(arguments)) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("samplerkit: error: ") and "--traceback" not in line
    return line


def disc(**settings):
    target = sk.MultivariateNormal([0, 0], [[1, 0.9], [0.9, 1]])
    return sk.sample(target, sk.Ball([0.5, 0.5], 1), **settings).draws


class Strip(sk.Region):
    dim = 2

    def __init__(self, half_width):
        self.half_width = 1 / (1 / half_width)

    def slice_bounds(self, x, i):
        return x[1 - i] - self.half_width, x[1 - i] + self.half_width


class Impatient(sk.Kernel):
    """As if Ctrl-C were pressed partway."""

    steps = 0

    def step(self, x, rng):
        self.steps += 1
        if self.steps > 20_000:
            raise KeyboardInterrupt
        return x


@pytest.fixture
def plugin():
    class Extras:
        @sk.hookimpl
        def samplerkit_regions(self):
            return {"test-strip": Strip}

        @sk.hookimpl
        def samplerkit_methods(self):
            return {"impatient": lambda problem: Impatient()}

    sk.registry.register(extras := Extras(), "extras")
    yield
    sk.registry.unregister(extras)


def test_the_command_gives_the_librarys_draws_in_every_format(capsys):
    result = run(DISC, "-o", "out.CSV", "--plot", "out.png")
    np.testing.assert_array_equal(result.draws, disc(draws=2000, rng=0))
    table = np.loadtxt("out.CSV", delimiter=",", skiprows=1)
    np.testing.assert_array_equal(table[:, 2:], result.draws.reshape(-1, 2))
    assert table[-1, :2].tolist() == [3, 1999]
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")
    out, err = capsys.readouterr()
    assert "ess_bulk" in out and "seed: 0" in out and not err


def test_flags_override_settings_and_options_stay_with_their_method(capsys):
    settings = '[run]\nmethod = "gibbs"\noptions = { Scan = "random" }\ndraws = 9\nthin = 2\nstart = [0, 0]\n'
    path = problem(NORMAL + BALL + settings)
    expected = disc(method="gibbs", scan="random", draws=20, thin=2, start=[0, 0], rng=0, warmup=0)
    np.testing.assert_array_equal(run(path, "--draws", "20", "--seed", "0", "--warmup", "0").draws, expected)
    warnings = capsys.readouterr().err.splitlines()
    assert all(line.startswith("samplerkit: warning: ") for line in warnings) and "--draws" in warnings[-1]
    assert run(path, "--method", "rejection").exact


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_letter_case_encodings_and_files_beside_the_problem(encoding):
    np.save("in/center.npy", [0.5, 0.5])
    text = (
        '[Target]\r\nName = "MultivariateNormal"\r\nMEAN = { file = "mean.csv", header = true }\r\n'
        'Cov = "cov.csv"\r\n[REGION]\r\nname = "Ball"\r\ncenter = "center.npy"\r\nradius = 1\r\n'
    )
    path = problem(text, encoding, mean="0\n0.0\n0.0\n", cov='"";"a";"b"\n"a";1;0,9\n"b";0,9;1\n')
    np.testing.assert_array_equal(run(path, "--seed", "1").draws, disc(rng=1))


def test_regions_are_intersected_and_united():
    cash, bonds, shares = run(str(EXAMPLES / "portfolio.toml")).draws.T
    assert (1.5 * cash + 3.5 * bonds + 7 * shares >= 4).all() and (0.25 * cash + 8 * bonds <= 4).all()
    assert ((cash <= 0.1) | (shares <= 0.5)).all() and (cash > 0.1).any() and (shares > 0.5).any()
    half = '[[region.any]]\nname = "interval"\n'
    halves = f'{half}lower = "-Inf"\nupper = -1\n{half}lower = 1'
    draws = run(problem('[target]\nname = "normal"\n' + halves), "--seed", "0").draws
    assert abs(draws).min() >= 1 and draws.min() < 0 < draws.max()


def test_plugins_work_unchanged_and_are_listed(plugin, capsys):
    strip = NORMAL + '[region]\nname = "Test_Strip"\nhalf-width = '
    assert abs(np.diff(run(problem(strip + "0.5"), "--draws", "50").draws)).max() <= 0.5
    assert main(["plugins"]) == 0
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["test-strip", "extras"] in lines and ["ball", "samplerkit"] in lines
    assert main(["run", problem(strip + "0")]) == 1
    assert "ZeroDivisionError" in capsys.readouterr().err
    with pytest.raises(ZeroDivisionError):
        main(["run", "in/p.toml", "--traceback"])


def test_compare(capsys):
    path = problem(NORMAL + BALL + '[run.methods]\ngibbs = { scan = "random" }\nrejection = {}\n')
    assert main(["compare", path, "--draws", "200", "--plot", "c.svg"]) == 0
    out = capsys.readouterr().out
    assert "ess_per_second" in out and "gibbs" in out and "<svg" in Path("c.svg").read_text()
    assert main(["compare", path, "--draws", "200", "--methods", "rejection"]) == 0
    assert "gibbs" not in capsys.readouterr().out


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no [target]"),
        (NORMAL + "[regoin]", "Did you mean 'region'?"),
        (NORMAL + BALL.replace("center", "centre"), "[region]: unknown key 'centre'. Did you mean 'center'?"),
        (NORMAL + BALL.replace("ball", "bal"), "Did you mean 'ball'?"),
        (NORMAL + BALL.replace("radius = 1", ""), "ball needs radius"),
        (NORMAL + BALL + "RADIUS = 2", "radius is given twice"),
        (NORMAL + BALL + BALL, "[[region]]"),
        (NORMAL + BALL.replace("= 1", "= Inf"), "lower case"),
        (NORMAL + BALL.replace("= 1", "= .5"), "line 8"),
        (NORMAL + BALL.replace("= 1", '= "1 + 1"'), "radius must be real numbers"),
        (NORMAL + BALL + "[[region.any]]", "has no name"),
        ("region = []\n" + NORMAL, "one table"),
        (NORMAL + "[run]\ndraw = 5", "[run]: unknown key 'draw'. Did you mean 'draws'?"),
        (NORMAL + "[run]\nseed = -1", "seed must be"),
        (NORMAL + "[run]\nnames = [1, 2]", "names must be"),
        (NORMAL + '[run]\nmethod = "gibbs"\noptions = { scna = 1 }', "Did you mean 'scan'?"),
        (NORMAL + "[run]\ndraws = 1e13", "--checkpoint"),
        (NORMAL.replace("[0, 0]", '"none.csv"'), "mean: cannot read"),
        (NORMAL.replace("[0, 0]", '"a.xlsx"'), "Save it as"),
        ('[target]\nname = "log-density"\nfunction = "lambda x: 0"', "needs a Python function"),
        (NORMAL + '[region]\nname = "slice-region"', "needs a Python function for lower and upper"),
        pytest.param("a = " + "[" * 5000, "nested too deeply", id="brackets"),
        pytest.param("a." * 50_000 + "a = 1", "nested too deeply", id="keys"),
        pytest.param("#" * (10**7 + 1), "limit of 10 MB", id="large"),
    ],
)
def test_a_wrong_problem_gets_one_line_with_the_file_and_the_cause(capsys, text, message):
    line = refusal(capsys, "run", problem(text))
    assert "p.toml" in line and message in line


def test_labels_in_different_orders_are_refused(capsys):
    text = '[target]\nname = "multivariate-normal"\nmean = "mean.csv"\ncov = "cov.csv"\n'
    for mean, cov, names in [("ab", "ba", "ab"), ("ba", "ab", "ab"), ("ab", "ab", "ba")]:
        files = {"mean": "{},1\n{},2".format(*mean), "cov": ",a,b\n{},2,1\n{},1,3".format(*cov)}
        path = problem(f"{text}[run]\nnames = {list(names)}", **files)
        assert "different orders" in refusal(capsys, "run", path)


def test_a_column_of_decimal_commas_is_explained(capsys):
    path = problem(NORMAL.replace("[0, 0]", '"mean.csv"'), mean="0,5\n1,5\n")
    assert 'decimal = ","' in refusal(capsys, "run", path)


def test_outputs_are_checked_before_sampling(capsys, monkeypatch):
    path = problem(NORMAL.replace("[0, 0]", '"mean.csv"'), mean="0,0")
    monkeypatch.setattr(sk.Chain, "run", None)
    os.link("in/mean.csv", "link.csv")
    Path("folder.csv").mkdir()
    for flags, message in {
        "-o in/../in/mean.csv": "overwrite an input",
        "-o link.csv": "overwrite an input",
        "-o a.xlsx": "must end in",
        "--plot a.csv": "must end in",
        "-o none/a.csv": "no folder",
        "-o folder.csv": "not a file",
        "-o in/state.npz --checkpoint in": "outside the checkpoint",
        "--draws 0": "--draws must be",
    }.items():
        assert message in refusal(capsys, "run", path, *flags.split())
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "pip install" in refusal(capsys, "run", path, "--plot", "a.png")


def test_names_stay_text_in_a_spreadsheet():
    names = ["=1+1", "-x", "@a", "1e5", "SEPT2", "a;=b", "chain", "x[0,1]", "µ", "market1"]
    text = f'[target]\nname = "normal"\nmean = {[0] * len(names)}\n[run]\nnames = {names}'
    assert run(problem(text), "--draws", "5", "-o", "out.csv").names == tuple(names)
    header = next(csv.reader(Path("out.csv").read_text("utf-8-sig").splitlines()))
    assert header[2:] == ["'=1+1", "'-x", "'@a", "'1e5", "'SEPT2", "a;'=b", "chain_", *names[-3:]]


def test_a_checkpoint_keeps_the_draws_and_goes_on():
    first = run(DISC, "--checkpoint", "saved", "--draws", "100").draws
    np.testing.assert_array_equal(first, disc(draws=100, rng=0))
    longer = run(DISC, "--checkpoint", "saved").draws
    np.testing.assert_array_equal(longer[:, :100], first)
    assert longer.shape == sk.load("saved").draws.shape == (4, 2000, 2)


def test_an_interrupted_run_is_saved(plugin, capsys):
    flags = ["--method", "impatient", "--chains", "1", "--draws", "100000", "-o", "out.npz"]
    assert main(["run", DISC, *flags]) == 130
    assert sk.load("out.npz").interrupted
    assert capsys.readouterr().err.endswith("draws a chain\n")


def test_help_version_and_usage(capsys):
    assert main(["--version"]) == 0 and capsys.readouterr().out == f"samplerkit {sk.__version__}\n"
    assert main(["run", "--help"]) == 0 and "--checkpoint" in capsys.readouterr().out
    assert main([]) == main(["run"]) == main(["run", DISC, "--drwas", "1"]) == 2


def test_the_module_runs_in_an_ascii_terminal():
    path = problem(NORMAL + '[run]\nnames = ["µ", "b"]')
    command = [sys.executable, "-m", "samplerkit", "run", path]
    done = subprocess.run(
        command, capture_output=True, text=True, env=os.environ | {"PYTHONIOENCODING": "ascii"}
    )
    assert (done.returncode, done.stderr) == (0, "") and r"\xb5" in done.stdout


def test_a_broken_pipe_is_quiet():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(
        [sys.executable, "-m", "samplerkit", "plugins"], stdout=writer, stderr=subprocess.PIPE
    )
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


def test_the_mass_of_a_problem_file(capsys):
    path = problem('[target]\nname = "normal"\n[region]\nname = "interval"\nlower = 100\n')
    assert main(["mass", path, "--seed", "3"]) == 0
    printed = capsys.readouterr().out
    assert (
        "log mass: -5005.524209" in printed and "mass: 1.34417908e-2174" in printed and "seed: 3" in printed
    )
    assert "--tolerance must be positive" in refusal(capsys, "mass", path, "--tolerance", "0")
