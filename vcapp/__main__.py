"""The program ``vcapp``, which ``python -m vcapp`` runs too."""

import atexit
import gc

from vcapp.cli import main


def run() -> None:
    """Run the command line in a process of its own."""
    # Imports make a million lasting objects. Searching them for garbage, again and again and once
    # more at the exit, would take a fifth of a short command's time.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    main(prog_name="vcapp")


if __name__ == "__main__":
    run()
