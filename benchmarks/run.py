"""Run the benchmarks, and write their tables and plots into the docs.

Each finished fit is kept under build/, so the same command goes on after an interruption. Scores
are kept while the fingerprint holds, those of paper() while its own does, and timings until the
package's code changes.
"""

import argparse
import ast
import hashlib
import os
import platform
import re
import shutil
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import joblib
from fingerprint import fingerprint
from report import STORE

ROOT = Path(__file__).resolve().parents[1]
SCRIPTS = {
    "laws": "default",
    "tables": "default",
    "equations": "default",
    "grammar_weights": "default",
    "measurements": "default",
    "outliers": "default",
    "known_forms": "default",
    "inference": "default",
    "other_estimators": "default",
    "ablation": "default",
    "beside_pysr": "default",
    "paper": "paper",
    "speed": "code",
    "throughput": "code",
}
"""Each script, and what its stored runs depend on."""

STUDIES = ("ablation", "grammar_weights", "paper")
USUAL = [name for name in SCRIPTS if name not in (*STUDIES, "beside_pysr")]
"""The studies of the method are run by name. So is PySR, which needs its own environment."""

VERSIONS = ("numba", "scikit-learn", "pyoperon", "gplearn")
MARKED = re.compile(r"(<!-- measured: ([\w-]+) -->\n).*?(<!-- end -->)", re.DOTALL)


def code_digest():
    """Hash the package and its grammars, without comments and docstrings."""
    digest = hashlib.sha256()
    for path in sorted(ROOT.glob("sgeregressor/**/*.py")):
        tree = ast.parse(path.read_bytes())
        for node in ast.walk(tree):
            if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
                node.value.value = ""
        digest.update(ast.unparse(tree).encode())
    for path in sorted(ROOT.glob("grammars/*.bnf")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


def git(*arguments):
    return subprocess.check_output(["git", *arguments], cwd=ROOT, text=True).strip()


def describe_machine():
    cpuinfo = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    changed = " with changes" * bool(git("status", "--porcelain", "sgeregressor", "grammars"))
    versions = ", ".join(f"{name} {version(name)}" for name in VERSIONS)
    return (
        f"The package is that of commit `{git('rev-parse', '--short', 'HEAD')}`{changed}. It ran "
        f"on {os.cpu_count()} cores ({found[1] if found else platform.processor()}, "
        f"{platform.system()}),\n"
        f"with Python {platform.python_version()}, {versions}.\n"
    )


def publish(store):
    """Replace each marked table in the docs for which there is a result, and copy the plots."""

    def fill(match):
        path = store / f"{match[2]}.md"
        return f"{match[1]}\n{path.read_text('utf-8')}\n{match[3]}" if path.exists() else match[0]

    for page in ROOT.glob("docs/*.md"):
        page.write_text(MARKED.sub(fill, page.read_text("utf-8")), "utf-8")
    for path in store.glob("*.png"):
        shutil.copy(path, ROOT / "docs" / "images")


def open_store(basis):
    """Return the folder of the runs that hold for today's code, or for a group's fingerprint."""
    digest = code_digest() if basis == "code" else joblib.hash(fingerprint(basis))[:12]
    store = ROOT / "build" / "benchmarks" / f"{basis}-{digest}"
    store.mkdir(parents=True, exist_ok=True)
    if basis == "code" and not (store / "machine.md").exists():
        (store / "machine.md").write_text(describe_machine(), "utf-8")
    return store


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of benchmark data")
    parser.add_argument("--n-jobs", default="1", help="fits to run side by side")
    parser.add_argument("--only", nargs="*", choices=SCRIPTS, default=USUAL)
    options = parser.parse_args()
    stores = {basis: open_store(basis) for basis in {SCRIPTS[name] for name in options.only}}
    paths = os.pathsep.join([str(ROOT), str(ROOT / "benchmarks")])
    failed = []
    for name in options.only:
        print(f"# {name}\n", flush=True)
        script = ROOT / "benchmarks" / f"{name}.py"
        command = [sys.executable, script, options.data.resolve(), "--n-jobs", options.n_jobs]
        env = {STORE: str(stores[SCRIPTS[name]]), "PYTHONPATH": paths, "OMP_NUM_THREADS": "1"}
        if subprocess.run(command, env=os.environ | env).returncode:
            failed.append(name)
    for store in stores.values():
        publish(store)
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
