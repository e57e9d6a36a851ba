"""A study's folder: spreadsheets, torn files, other code and other releases."""

import csv
import functools
import io
import json
import shutil

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from helpers import ROOT, quick, quick_paper, run_python
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sgeregressor import Expression, PSGESymbolicRegressor
from sgeregressor.study import Problem, StudyResult, run_study

FRAME = pd.DataFrame(np.random.default_rng(0).uniform(1, 3, (30, 2)), columns=["débit, l/s", "b"])
Y = -FRAME.prod(axis=1) + np.random.default_rng(1).normal(0, 0.1, 30)


def study(out, runs=2, **options):
    model = quick(grammar="<e> ::= -x[0] * x[1] | -x[0]", scaling=None, generations=1)
    estimators = {"=évolué": model, "linear": LinearRegression()}
    problems = {"-a; b": Problem(FRAME, Y, 0.2)}
    return run_study(estimators, problems, runs=runs, out=out, verbose=False, **options)


def files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def cells(folder):
    with (folder / "runs.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file))


def save_again(folder, encoding="utf-8", separator=",", end="\r\n", digits=17, last_end=True):
    rows, text = cells(folder), io.StringIO()
    for row in rows[1:]:
        numbers = [f"{float(cell):.{digits}G}" for cell in row[2:7]]
        row[2:7] = [cell.replace(".", ",") for cell in numbers] if separator == ";" else numbers
    rows = [[*row, "my note"] for row in rows]
    csv.writer(text, delimiter=separator, lineterminator=end).writerows(rows)
    whole = text.getvalue() if last_end else text.getvalue().removesuffix(end)
    (folder / "runs.csv").write_bytes(whole.encode(encoding))


@pytest.mark.parametrize(
    "dialect",
    [
        {},
        {"end": "\r"},
        {"end": "\n", "last_end": False},
        {"encoding": "utf-8-sig", "digits": 3},
        {"encoding": "utf-16", "separator": "\t", "last_end": False},
        {"separator": ";", "digits": 9},
    ],
    ids=str,
)
def test_a_sheet_saved_again_is_read_and_added_to(dialect, tmp_path):
    first = study(tmp_path)
    save_again(tmp_path, **dialect)
    before = files(tmp_path)
    pd.testing.assert_frame_equal(study(tmp_path).runs, first.runs, check_exact=True)
    assert files(tmp_path) == before
    longer = study(tmp_path, runs=3)
    assert files(tmp_path)["runs.csv"].startswith(before["runs.csv"])
    pd.testing.assert_frame_equal(longer.runs[:4], first.runs, check_exact=True)
    pd.testing.assert_frame_equal(StudyResult.load(tmp_path).runs, longer.runs, check_exact=True)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda data: data.decode().encode("cp1252"), "encoding"),
        (lambda data: data.replace("é".encode(), b"?"), "line 2, the study has no estimator"),
        (lambda data: data.replace(b",0.", b",1"), "train_rrse is .* but the run gave"),
        (lambda data: data.replace(b",0.", b",Jan-"), "no number"),
        (lambda data: data.replace(b"seconds", b"time"), "header"),
        (lambda data: b"PK\x03\x04\x00", "encoding"),
    ],
)
def test_a_sheet_that_cannot_be_read_is_left_whole(damage, cause, tmp_path):
    study(tmp_path)
    (tmp_path / "runs.csv").write_bytes(damage(files(tmp_path)["runs.csv"]))
    before = files(tmp_path)
    with pytest.raises(ValueError, match=cause):
        study(tmp_path, runs=3)
    assert files(tmp_path) == before


@pytest.mark.slow
def test_a_file_torn_anywhere_resumes(tmp_path):
    whole = study(tmp_path, runs=1).runs.drop(columns="seconds")
    saved = files(tmp_path)
    for length in range(0, len(saved["runs.csv"]), 3):
        (tmp_path / "runs.csv").write_bytes(saved["runs.csv"][:length])
        (tmp_path / "runs.jsonl").write_bytes(saved["runs.jsonl"] + b'{"probl')
        study(tmp_path, runs=1)
        assert [len(row) for row in cells(tmp_path)] == [8] * 3
        pd.testing.assert_frame_equal(
            StudyResult.load(tmp_path).runs.drop(columns="seconds"), whole
        )


def test_cells_stay_text(tmp_path):
    result = study(tmp_path)
    formula, cell = result.runs["formula"][0], cells(tmp_path)[1][-1]
    assert formula.startswith("-")
    assert Expression(cell, FRAME.columns) == Expression(formula, FRAME.columns)
    result.save(tmp_path)
    for path in tmp_path.glob("*.csv"):
        rows = csv.reader(path.read_text("utf-8").splitlines())
        assert not [cell for row in rows for cell in row if cell.startswith(("=", "-", "+", "@"))]


def test_cells_fit(tmp_path):
    wordy = FRAME.set_axis(["a" * 40_000, "b" * 40_000], axis="columns")
    arguments = ({"long": quick_paper(population_size=5, generations=800)}, {"p": (wordy, -Y)})
    first = run_study(*arguments, runs=1, out=tmp_path, verbose=False)
    assert max(len(cell) for row in cells(tmp_path) for cell in row) < 100
    again = StudyResult.load(tmp_path)
    assert again.runs.equals(first.runs)
    assert again.curves["p", "long"].equals(first.curves["p", "long"])


def pinball(share):
    return lambda y, p, w: np.average(np.maximum(share * (y - p), (share - 1) * (y - p)), weights=w)


def shifted(y, p, w, shift=0.0):
    return np.average(np.abs(y - p - shift), weights=w)


class Shifted:
    def __init__(self, shift):
        self.shift = shift

    def __call__(self, y, p, w):
        return shifted(y, p, w, self.shift)


@pytest.mark.parametrize(
    "make",
    [
        pinball,
        Shifted,
        lambda value: Shifted(value).__call__,
        lambda value: functools.partial(shifted, shift=value),
        lambda value: lambda y, p, w, shift=value: shifted(y, p, w, shift),
        lambda value: eval("lambda y, p, w: shifted(y, p, w, S)", {"shifted": shifted, "S": value}),
    ],
)
def test_a_loss_with_other_content_is_refused(make, tmp_path):
    def run(value):
        estimators = {"a": quick_paper(loss=make(value), population_size=10, generations=1)}
        return run_study(estimators, {"p": (FRAME, Y)}, runs=1, out=tmp_path, verbose=False)

    assert run(0.1).runs.equals(run(0.1).runs)
    with pytest.raises(ValueError, match=r"other settings \(estimators/a/loss\)"):
        run(0.9)


@pytest.mark.slow
def test_a_loss_is_described_alike_in_another_process():
    code = (
        "import numpy as np, sklearn.metrics as m\n"
        "from sgeregressor.study._fingerprints import describe\n"
        "TAGS, rng = {'a', 'b', 'c'}, np.random.default_rng(0)\n"
        "def loss(y, p, w): return m.max_error(y, p) + [len(TAGS) for _ in y][0] + rng.random()\n"
        "print(describe([loss, np.sin, np.vectorize(loss), m.mean_absolute_error], 2))"
    )
    assert len({run_python(code, env={"PYTHONHASHSEED": seed}) for seed in "12"}) == 1


def test_runs_of_another_release_are_read_but_not_added_to(tmp_path):
    first, path = study(tmp_path), tmp_path / "settings.json"
    path.write_text(json.dumps({**json.loads(path.read_text()), "release": "0.1.9"}))
    with pytest.raises(ValueError, match=r"runs of sgeregressor 0\.1\.9"):
        study(tmp_path, runs=3)
    with pytest.warns(UserWarning, match="saved runs are returned"):
        assert study(tmp_path).runs.equals(first.runs)


def test_a_folder_of_the_first_release(tmp_path):
    release, make = ROOT / "tests" / "fixtures" / "c3ae122", PSGESymbolicRegressor
    folder = shutil.copytree(release / "study", tmp_path / "study")
    rows, budget = pd.read_csv(release / "rows.csv"), {"population_size": 20, "generations": 2}
    estimators = {"paper": make.paper(**budget), "default": make(**budget)}
    problems = {"rows": (rows[["a", "flow rate", "sigmoid"]], rows["y"].to_numpy())}
    saved = pd.read_csv(folder / "runs.csv").drop(columns="curves")
    with pytest.warns(UserWarning, match="other results for default"):
        opened = run_study(estimators, problems, runs=1, out=folder, verbose=False)
    for result in (opened, StudyResult.load(folder)):
        pd.testing.assert_frame_equal(result.runs, saved, rtol=1e-14)
        assert result.curves["rows", "default"]["train_rrse"][0] == 0.27133
    with pytest.raises(ValueError, match=r"runs of sgeregressor 0\.1\.0"):
        run_study(estimators, problems, runs=2, out=folder, verbose=False)

    # The published method repeats its results, so its runs can be added to.
    lines = (folder / "runs.csv").read_bytes().splitlines(keepends=True)
    (folder / "runs.csv").write_bytes(lines[0] + lines[2])
    with pytest.warns(UserWarning, match="other results for default"):
        run_study(estimators, problems, runs=1, out=folder, verbose=False)
    resumed = StudyResult.load(folder)
    pd.testing.assert_frame_equal(
        resumed.runs.drop(columns="seconds"), saved.drop(columns="seconds")
    )
    assert resumed.curves["rows", "paper"].equals(opened.curves["rows", "paper"])


def test_a_folder_of_the_second_release(tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "fixtures" / "0.2.0" / "study", tmp_path / "study")
    result = StudyResult.load(folder)
    pd.testing.assert_frame_equal(result.runs, pd.read_csv(folder / "runs.csv"), rtol=1e-14)
    assert result.curves["rows", "default"]["train_rrse"].tolist() == [0.25673, 0.22416, 0.22416]


@pytest.mark.parametrize("release", ["0.3.0", "0.4.0"])
def test_a_folder_of_a_later_release(tmp_path, release):
    folder = shutil.copytree(ROOT / "tests" / "fixtures" / release / "study", tmp_path / "study")
    result = StudyResult.load(folder)
    pd.testing.assert_frame_equal(result.runs, pd.read_csv(folder / "runs.csv"), rtol=1e-14)
    assert len(result.curves["rows", "default"]) == 3


@pytest.mark.parametrize("backend", ["loky", "multiprocessing"])
@pytest.mark.slow
def test_workers_keep_the_configuration_and_the_names(backend):
    estimators = {"scaled": make_pipeline(StandardScaler(), quick(generations=2))}
    problems = {"p": Problem(pl.from_pandas(FRAME), Y, 0.2)}
    with sklearn.config_context(transform_output="pandas"), joblib.parallel_config(backend):
        result = run_study(estimators, problems, runs=3, n_jobs=2, verbose=False)
    assert result.runs["formula"].str.contains("débit").tolist() == [True] * 3


def test_the_training_curve_is_the_rrse():
    y = np.exp(FRAME["b"] * 2) * np.random.default_rng(0).normal(1, 0.1, 30)
    model = quick(generations=5, loss="absolute_error")
    curve = run_study({"a": model}, {"p": (FRAME, y)}, runs=1, verbose=False).curves["p", "a"]
    stages = model.fit(FRAME, y).staged_predict(FRAME)
    expected = [np.sqrt(np.mean((y - stage) ** 2) / np.var(y)) for stage in stages]
    np.testing.assert_allclose(curve["train_rrse"], expected, rtol=1e-4)
