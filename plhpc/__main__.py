"""`python -m plhpc`, for where the `plhpc` script is not on the path."""

from plhpc.cli import main

if __name__ == "__main__":
    main(prog_name="plhpc")
