"""Imports, the cache of compiled code, and the kernels under stricter settings."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from helpers import ROOT, run_python

from sgeregressor._estimators.progress import progress
from sgeregressor._kernels import jit

pytestmark = pytest.mark.slow

KERNEL_TESTS = ["tests/search/test_method.py", "tests/scoring/test_scoring.py"]
TINY_FIT = """
import sys, numpy as np
from sgeregressor import PSGESymbolicRegressor
X = np.random.default_rng(0).uniform(1, 3, (30, 2))
model = PSGESymbolicRegressor(population_size=50, generations=3, random_state=0, verbose=1)
sys.stderr = sys.stdout
print(model.fit(X, X[:, 0] * X[:, 1]).score(X, X[:, 0] * X[:, 1]))
"""
# A kernel that compiles in a moment, with a callee in a subfolder.
PROBE = """
from .jit import kernel
from .scoring.probe_part import answer

@kernel
def probe():
    return answer()
"""
ASK = """
from sgeregressor._kernels import jit
from sgeregressor._kernels.probe import probe
passes = []
jit.compile_listeners.append(lambda: passes.append(None))
{meanwhile}
answer = probe()
print("compiled" * bool(passes), answer)
"""


def test_import_is_light_and_a_fit_needs_neither_sympy_nor_matplotlib():
    run_python(
        "import sys, sgeregressor, sgeregressor.plots, sgeregressor.study\n"
        "from sgeregressor._kernels import jit\n"
        "assert jit.seconds_compiling() == 0\n"
        f"{TINY_FIT}\n"
        "assert not {'sympy', 'matplotlib', 'dask'} & set(sys.modules)"
    )


@pytest.fixture
def install(tmp_path):
    ignore = shutil.ignore_patterns("__pycache__")
    kernels = shutil.copytree(ROOT / "sgeregressor", tmp_path / "sgeregressor", ignore=ignore)
    (kernels / "_kernels/probe.py").write_text(PROBE)

    def ask(answer=None, before="", meanwhile="", **env):
        if answer:
            source = (
                f"from ..jit import subroutine\n@subroutine\ndef answer():\n    return {answer}\n"
            )
            (kernels / "_kernels/scoring/probe_part.py").write_text(source)
        env = {"NUMBA_CACHE_DIR": "", "PYTHONDONTWRITEBYTECODE": "1", **env}
        return run_python(before + ASK.format(meanwhile=meanwhile), cwd=tmp_path, env=env).split()

    return ask


def test_the_cache_notices_an_upgrade_of_a_callee_and_survives_damage(install, tmp_path):
    assert install(1) == ["compiled", "1"]
    assert install() == ["1"]
    assert install(2) == ["compiled", "2"]
    for path in tmp_path.rglob("*.nb[ci]"):
        path.write_bytes(path.read_bytes()[:40])
    assert install() == ["compiled", "2"]
    assert install() == ["2"]


def test_an_upgrade_under_a_running_process(install):
    upgrade = (
        "import pathlib; part = pathlib.Path('sgeregressor/_kernels/scoring/probe_part.py')\n"
        "part.write_text(part.read_text().replace('return 1', 'return 2'))"
    )
    assert install(1, meanwhile=upgrade) == ["compiled", "1"]
    assert install() == ["compiled", "2"]


def test_a_helper_compiles_into_the_cache(install):
    ahead = "from sgeregressor._kernels.helpers import compile_ahead; compile_ahead(probe, ())"
    spy = "import numba.core.event as e; e.register('numba:compile', log:=e.RecordingListener())"
    assert install(3, meanwhile=f"{ahead}\n{spy}\nprobe()\nprint(len(log.buffer))")[::2] == [
        "0",
        "3",
    ]


def test_kernels_compile_without_our_shortcuts(install):
    assert install(
        1, "import numba.core.compiler, sys; sys.modules['sgeregressor._kernels.lean'] = None"
    ) == ["compiled", "1"]


def test_someone_at_a_terminal_is_told_of_the_wait(capsys, monkeypatch):
    for watched in (False, True):
        monkeypatch.setattr(sys.stderr, "isatty", lambda watched=watched: watched)
        monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
        with progress(0, 0, 1):
            for listener in jit.compile_listeners * 2:
                listener()
        assert capsys.readouterr().err.count("compiling") == watched


@pytest.mark.parametrize("name", ["IndexDataCacheFile", "CacheImpl.filename_base"])
def test_a_private_name_of_numba_is_gone(install, name):
    before = f"import numba.core.caching; del numba.core.caching.{name}"
    assert install(1, before) == install(1, before) == ["compiled", "1"]


def test_no_writable_folder_means_no_cache(install, tmp_path):
    # Files in the folders' places stop even a user who may write anywhere.
    for blocked in ("sgeregressor/_kernels/__pycache__", "home"):
        (tmp_path / blocked).touch()
    home = dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(tmp_path / "home"))
    assert install(1, **home) == install(**home) == ["compiled", "1"]


def test_two_cold_starts_together_then_a_warm_one(tmp_path):
    def fit(_=None):
        return run_python(TINY_FIT, env={"NUMBA_CACHE_DIR": str(tmp_path)})

    with ThreadPoolExecutor(2) as pool:
        cold = list(pool.map(fit, range(2)))
    warm = fit()
    assert [text.count("compiling") for text in (*cold, warm)] == [1, 1, 0]
    assert {text.split()[-1] for text in (*cold, warm)} == {"1.0"}


def run_tests(*arguments, **env):
    command = [sys.executable, "-m", "pytest", "-q", "-x", "-p", "no:cacheprovider", *arguments]
    result = subprocess.run(command, cwd=ROOT, env=os.environ | env, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout


def test_kernels_stay_within_bounds(tmp_path):
    files = [*KERNEL_TESTS, "tests/search/test_derivations.py"]
    run_tests(*files, "-k", "not float32", NUMBA_BOUNDSCHECK="1", NUMBA_CACHE_DIR=str(tmp_path))


def test_kernels_run_as_plain_python():
    overflow = "ignore:overflow encountered:RuntimeWarning"  # the hashes wrap around
    run_tests(*KERNEL_TESTS, "-W", overflow, "-k", "not rates_ and not turn", NUMBA_DISABLE_JIT="1")
