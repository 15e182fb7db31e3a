"""After the estimate: functions of a run's estimates, tests of them, and differences between runs.

It reads finished Results alone, of any release, and fits nothing again.
"""
