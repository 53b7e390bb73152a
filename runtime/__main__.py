"""Lets `python -m rigsense` stand for the command."""

from rigsense.cli.app import main

if __name__ == "__main__":
    main()
