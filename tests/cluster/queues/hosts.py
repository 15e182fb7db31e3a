"""Hosts for a real queue: namespaces on a network of their own, with no route or name that leads out of it.

Each has its own processes too, so that its daemons and jobs end with it, even if the tests are killed.
"""

import json
import os
import shutil
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psutil
import pytest

from tests.cluster.driving import PATIENCE, TRADEFLOW, until
from tradeflow.job.folder.status import read_status

INTERFACE = "cable"
ADDRESSES = {"head": "10.77.0.1", "node1": "10.77.0.2", "node2": "10.77.0.3"}
SPACES = ["--net", "--uts", "--mount", "--pid"]
# The first process reaps orphans. It ends, and with it all the others, when its input closes.
FIRST_PROCESS = """
hostname "$1" && ip link set lo up && mount --bind "$2/hosts" /etc/hosts &&
    mount --bind "$2/nsswitch.conf" /etc/nsswitch.conf && echo up && read -r
"""


def unpacked(queue):
    """Where .ci/unpack-queues has put a queue's programs."""
    if not os.environ.get("TRADEFLOW_TEST_QUEUES"):
        pytest.skip("needs the queues that .ci/unpack-queues unpacks, with TRADEFLOW_TEST_QUEUES")
    return Path(os.environ["TRADEFLOW_TEST_QUEUES"]).absolute() / queue


class Site:
    """Some hosts and their queue. Users work on `head`."""

    def __init__(self, folder, stack):
        self.folder, self.environment, self.as_user = folder, dict(os.environ), []
        self._stack, self._first, self._power = stack, {}, {}
        names = {"localhost": "127.0.0.1"} | ADDRESSES
        self.write("hosts", "".join(f"{address} {name}\n" for name, address in names.items()))
        self.write("nsswitch.conf", "passwd: files\ngroup: files\nhosts: files\nservices: files\n")

    def write(self, name, text):
        (self.folder / name).write_text(text, encoding="utf-8")
        return self.folder / name

    def add(self, host):
        """Make a host, and plug it into the switch, which is on `head`."""
        words = ["unshare", *SPACES, "--fork", "--kill-child", "--mount-proc", "bash", "-c", FIRST_PROCESS]
        holder = subprocess.Popen(
            [*words, "-", host, self.folder], stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        self._stack.enter_context(holder)
        assert holder.stdout.readline() == b"up\n"
        self._first[host] = psutil.Process(holder.pid).children()[0].pid
        self._power[host] = holder.stdin
        if host == "head":
            self.root(host, "ip", "link", "add", INTERFACE, "type", "bridge")
        else:
            # A process's number means something here, and nothing on a host: only the network is entered.
            cable = [
                "ip",
                "link",
                "add",
                host,
                "type",
                "veth",
                "peer",
                INTERFACE,
                "netns",
                str(self._first[host]),
            ]
            subprocess.run(["nsenter", f"--target={self._first['head']}", "--net", *cable], check=True)
            self.root("head", "ip", "link", "set", host, "master", INTERFACE, "up")
        self.root(host, "ip", "address", "add", f"{ADDRESSES[host]}/24", "dev", INTERFACE)
        self.root(host, "ip", "link", "set", INTERFACE, "up")

    def install(self, usr):
        """On these hosts alone, lay unpacked packages where they expect to be."""
        for host in self.hosts:
            self.root(
                host, "mount", "--types=overlay", f"--options=ro,lowerdir={usr}:/usr", "overlay", "/usr"
            )

    def _on(self, host, words):
        return [
            "nsenter",
            f"--target={self._first[host]}",
            *SPACES,
            f"--wdns={self.folder}",
            *map(str, words),
        ]

    def _run(self, host, words):
        return subprocess.run(
            self._on(host, words),
            env=self.environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            timeout=PATIENCE,
        )

    def root(self, host, *words):
        """Run a command that must succeed, and return what it printed."""
        done = self._run(host, words)
        assert done.returncode == 0, f"{words}\n{done.stdout}{done.stderr}"
        return done.stdout.strip()

    def start(self, host, *words):
        """Start a daemon that stays in the foreground."""
        with (self.folder / f"{host}-{Path(words[0]).name}.log").open("ab") as log:
            daemon = subprocess.Popen(
                self._on(host, [*self.as_user, *words]),
                env=self.environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        self._stack.callback(daemon.wait)
        self._stack.callback(self._power[host].close)

    def run(self, *words):
        """Run a user's command."""
        return self._run("head", [*self.as_user, *words])

    def ask(self, *words):
        """What a user's command prints. It must succeed."""
        return self.root("head", *self.as_user, *words)

    def cluster(self, **keys):
        """A job's [cluster] table."""
        return dict(self.settings) | {"interface": INTERFACE, "memory": "2GB", "dashboard_port": 0} | keys

    def tradeflow(self, *words):
        return json.loads(self.ask(*TRADEFLOW, *words, "--json"))

    def logs(self, *folders):
        """The end of each log, of the daemons and in `folders`."""
        patterns = ("*.log", "*Log*", "messages", "*.err", "tradeflow-*.o*")
        files = {file for at in (self.folder, *folders) for each in patterns for file in at.rglob(each)}
        return "\n".join(f"{file}:\n{file.read_text(errors='replace')[-2500:]}" for file in sorted(files))

    def until(self, run, condition):
        """Wait for `condition`, and fail at once if the run ends first."""

        def met():
            state = read_status(run)["state"]
            return condition() or (
                state not in ("queued", "running", "stopped") and pytest.fail(self.logs(run))
            )

        return until(met, lambda: self.logs(run))

    def finish(self, run):
        """Wait for a run to finish, and to leave nothing in the queue."""
        self.until(run, lambda: read_status(run)["state"] == "finished")
        until(lambda: not self.queued(), lambda: self.logs(run))


@contextmanager
def opened(kind):
    """A site of the class `kind`, with its queue ready for jobs."""
    if not all(map(shutil.which, ("ip", "unshare", "nsenter"))) or os.geteuid():
        pytest.skip("needs root, and the packages iproute2 and util-linux")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="queue-")))
        folder.chmod(0o755)
        site = kind(folder, stack)
        for host in site.hosts:
            site.add(host)
        site.boot()
        yield site
