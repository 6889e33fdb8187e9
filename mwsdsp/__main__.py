"""The entry point of ``python -m mwsdsp``."""

from mwsdsp.cli import console

if __name__ == "__main__":
    console()
