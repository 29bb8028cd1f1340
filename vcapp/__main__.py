"""``python -m vcapp`` is the ``vcapp`` command."""

from vcapp.cli import main

if __name__ == "__main__":
    main(prog_name="vcapp")
