"""Matrices as text that another program reads."""

from collections.abc import Mapping

from vcapp._typing import Floats

#: For each language: what opens a matrix, a row's form, what lies between rows, and what closes.
LANGUAGES = {
    "numpy": ("np.array([", "[{}]", ",", "])"),
    "matlab": ("[", "{}", ";", "];"),
}


def assignments(matrices: Mapping[str, Floats], language: str) -> str:
    """One statement for each matrix, with every digit."""
    opening, row, between, closing = LANGUAGES[language]
    statements = []
    for name, matrix in matrices.items():
        cells = [[repr(value) if value else "0" for value in line] for line in matrix.tolist()]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        rows = [row.format(", ".join(map(str.rjust, line, widths))) for line in cells]
        head = f"{name} = {opening}"
        statements.append(head + f"{between}\n{' ' * len(head)}".join(rows) + closing)
    return "\n".join(statements)
