"""Lets `python -m pixonbayes` stand for the command."""

from pixonbayes.cli import script

if __name__ == "__main__":
    script()
