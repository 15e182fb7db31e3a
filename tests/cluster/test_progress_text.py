from tradeflow.cluster.progress_text import timing_line


def test_the_timing_tells_how_many_workers_can_be_kept_busy():
    def line(path):
        return timing_line({"tasks": {"bootstrap": 50, "render": 10}, "critical_path": path})

    assert line(2).endswith("up to about 30 workers can be kept busy.")
    assert line(50).endswith("more workers would gain little.")
