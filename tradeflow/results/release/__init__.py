"""Which of a run's figures may leave a data enclave.

The rules read what each exhibit declares, and know no model. `disclosure` has the steps: `draft` takes each
run apart, `sheets` tests each figure alone, `ledger` gathers the runs' sums, `cells` the figures that show
them and `targets` what must not follow from them, `suppression` withholds further figures, and `audit` checks
the outcome as a reader would attack it.
"""
