"""Each benchmark runs tradeflow and a peer on the same work, in one run, and reports their ratio."""
