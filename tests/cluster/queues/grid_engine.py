"""A real Grid Engine, from Debian's packages. Its daemons listen on every interface of their hosts."""

import re

from tests.cluster.driving import until
from tests.cluster.queues.hosts import Site, unpacked

BOOTSTRAP = {"admin_user": "none", "spooling_params": "{folder}/spool", "binary_path": "/usr/sbin"}
BOOTSTRAP |= {"qmaster_spool_dir": "{folder}/qmaster"}
CONFIGURATION = {"execd_spool_dir": "{folder}/execd", "min_uid": "0", "min_gid": "0"}
CONFIGURATION |= {"mailer": "/bin/true", "administrator_mail": "none", "load_report_time": "00:00:05"}
SCHEDULER = {"schedule_interval": "0:0:2", "flush_submit_sec": "1", "schedd_job_info": "true"}
QUEUE = {"qname": "compute", "hostlist": "node1", "slots": "8", "pe_list": "smp", "load_thresholds": "NONE"}


class GridEngine(Site):
    hosts = ("head", "node1")
    settings = (("queue", "sge"), ("partition", "compute"))
    obstacle = "-o /nowhere/at/all"
    stuck = ("in error", "Eqw", "can't open output file")

    def _changed(self, name, text, values):
        for key, value in values.items():
            text = re.sub(rf"(?m)^{key} .*", f"{key} {value.format(folder=self.folder)}", text)
        return self.write(name, text + "\n")

    def boot(self):
        usr, folder = unpacked("gridengine") / "usr", self.folder
        self.install(usr)
        programs, shared = "/usr/lib/gridengine", usr / "share/gridengine"
        architecture = self.ask(shared / "util/arch")
        for name in ("default/common", "spool", "qmaster/job_scripts", "execd", "bin", "lib", "utilbin"):
            (folder / name).mkdir(parents=True)
        for name in ("bin", "lib", "utilbin"):
            (folder / name / architecture).symlink_to(programs)
        self.environment |= {"SGE_ROOT": str(folder), "SGE_CELL": "default"}
        self.environment |= {"SGE_QMASTER_PORT": "6444", "SGE_EXECD_PORT": "6445"}
        self.write("default/common/act_qmaster", "head\n")
        self._changed("default/common/bootstrap", (shared / "default-bootstrap").read_text(), BOOTSTRAP)
        configuration = self._changed("global", (shared / "default-configuration").read_text(), CONFIGURATION)

        self.ask(f"{programs}/spoolinit", "berkeleydb", "libspoolb", folder / "spool", "init")
        defaults = {"configuration": configuration, "managers": "root"}
        defaults |= {
            "complexes": shared / "util/resources/centry",
            "usersets": shared / "util/resources/usersets",
        }
        for what, source in defaults.items():
            self.ask(f"{programs}/spooldefaults", what, source)
        self.start("head", "env", "SGE_ND=1", "sge_qmaster")
        until(lambda: self.run("qconf", "-ssconf").returncode == 0, self.logs)
        self.ask("qconf", "-Msconf", self._changed("scheduler", self.ask("qconf", "-ssconf"), SCHEDULER))
        self.ask("qconf", "-as", "head,node1")
        self.ask("qconf", "-ah", "node1")
        self.ask("qconf", "-Ap", shared / "util/resources/pe/smp")
        self.ask("qconf", "-Aq", self._changed("queue", self.ask("qconf", "-sq"), QUEUE))
        self.start("node1", "env", "SGE_ND=1", "sge_execd")
        until(lambda: architecture in self.ask("qhost"), self.logs)

    def queued(self):
        return re.findall(r"(?m)^ *(\d+) ", self.ask("qstat"))

    def mend(self, job):
        self.ask("qalter", "-o", "/dev/null", job)

    def submit_other(self):
        return self.ask(
            "qsub", "-terse", "-N", "tradeflow-worker", "-j", "y", "-o", "/dev/null", "-b", "y", "sleep", 3000
        )
