"""Print speed as ratios against rivals, each measured within this run, on one core.

python -m benchmarks            # all of them
python -m benchmarks sampling   # some, by module name
"""

import os
import sys
from importlib import import_module
from pkgutil import iter_modules

from benchmarks import __path__ as folder
from benchmarks.harness import TRACES


def main() -> None:
    for library in "OMP", "OPENBLAS", "MKL":  # before NumPy loads
        os.environ[f"{library}_NUM_THREADS"] = "1"
    known = [m.name for m in iter_modules(folder) if m.name not in ("__main__", "harness")]
    if unknown := set(sys.argv[1:]) - set(known):
        sys.exit(f"no benchmark is named {', '.join(unknown)}; there are {', '.join(known)}")
    if not TRACES.is_dir():
        sys.exit("the benchmarks need the real traces in ../shared/traces: see docs/figures.md")
    print("| ratio | measured | target | detail |\n|---|---|---|---|")
    for name in sys.argv[1:] or known:
        for result in import_module(f"benchmarks.{name}").run():
            ratio = f"{result.ratio:.3g}" if result.ratio < 1000 else f"{result.ratio:,.0f}"
            print(f"| {result.name} | {ratio} | {result.target} | {result.detail} |", flush=True)


if __name__ == "__main__":
    main()
