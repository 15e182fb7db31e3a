"""What to run, on what and where; and the runner, for one run or a study.

`tasks` plans each kind of run, `folder` keeps its folder, and `queue` submits it.
"""
