"""`python -m tradeflow` is the `tradeflow` command."""

from tradeflow.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
