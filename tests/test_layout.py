"""The shape of the package. ``lint-imports`` checks its layers, and that it has no cycle."""

import ast
from collections import Counter, defaultdict
from pathlib import Path

import vcapp

ROOT = Path(vcapp.__file__).parent
MODULES = sorted(ROOT.rglob("*.py"))


def test_no_folder_holds_more_than_twelve_modules():
    sizes = Counter(path.parent for path in MODULES if path.name != "__init__.py")
    assert {folder: size for folder, size in sizes.items() if size > 12} == {}


def test_no_two_classes_share_a_name():
    homes = defaultdict(list)
    for path in MODULES:
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.ClassDef):
                homes[node.name].append(str(path.relative_to(ROOT)))
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}
