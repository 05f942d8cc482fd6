"""`python -m evac` is the `evac` command."""

from evac.cli import main

if __name__ == "__main__":
    main(prog_name="evac")
