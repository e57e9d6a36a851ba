"""Run every benchmark, and write its tables and plots into the docs.

Each finished fit is kept under build/, so the same command goes on after an interruption. A change
to the package's code starts a new store.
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

from report import STORE

ROOT = Path(__file__).resolve().parents[1]
BENCHMARKS = """measured_laws early_end accuracy anytime recovery srsd adaptation ablation waiting
scaling paper_speed paper_problems nist pure_noise known_forms intervals monotonic classification
features throughput fidelity paper_study""".split()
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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of benchmark data")
    parser.add_argument("--n-jobs", default="1", help="fits to run side by side")
    parser.add_argument("--only", nargs="*", choices=BENCHMARKS, default=BENCHMARKS)
    options = parser.parse_args()
    store = ROOT / "build" / "benchmarks" / code_digest()
    store.mkdir(parents=True, exist_ok=True)
    if not (store / "machine.md").exists():
        (store / "machine.md").write_text(describe_machine(), "utf-8")
    paths = os.pathsep.join([str(ROOT), str(ROOT / "benchmarks")])
    env = os.environ | {STORE: str(store), "PYTHONPATH": paths, "OMP_NUM_THREADS": "1"}
    failed = []
    for name in options.only:
        print(f"# {name}\n", flush=True)
        script = ROOT / "benchmarks" / f"{name}.py"
        command = [sys.executable, script, options.data.resolve(), "--n-jobs", options.n_jobs]
        if subprocess.run(command, env=env).returncode:
            failed.append(name)
    publish(store)
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
