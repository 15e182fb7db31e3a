"""What a driver's job script runs. Scripts that wait in a queue name this module, so it never moves."""

import sys

from tradeflow.job.queue.driver import main

if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
