"""Which of a run's figures may leave a data enclave.

The rules read what each exhibit declares, and know no model.
"""
