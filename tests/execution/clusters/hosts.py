"""What a test can do to the three hosts of .ci/cluster."""

import os
import subprocess
from contextlib import ExitStack
from pathlib import Path

NODES = ("node1", "node2")
HOSTS = ("login", *NODES)


class Administrator:
    def __init__(self, until):
        self.repairs, self._until = ExitStack(), until
        self._site = Path(os.environ["PLHPC_TEST_SLURM"])

    def run(self, host, *command):
        done = subprocess.run(["admin", host, *map(str, command)], capture_output=True, text=True)
        assert done.returncode == 0, done.stdout

    def firewall(self, *rules):
        """Make the nodes drop every connection to them, but for Slurm's and those of `rules`."""
        always = ["iif lo accept", "ct state established,related accept", "tcp dport 6818 accept"]
        chain = "; ".join(["type filter hook input priority 0", "policy drop", *always, *rules])
        for node in NODES:
            self.run(node, "nft", f"table ip wall {{ chain input {{ {chain}; }}; }}")
            self.repairs.callback(self.run, node, "nft", "flush ruleset")

    def name_themselves_by_loopback(self):
        """Resolve each host's own name as a new Debian or Ubuntu does."""
        for host in HOSTS:
            file = self._site / host / "hosts"
            before = file.read_text()
            write = ("sh", "-c", f'printf %s "$0" >{file}')
            others = [line for line in before.splitlines() if not line.endswith(f" {host}")]
            self.run(host, *write, "\n".join([f"127.0.1.1 {host}", *others, ""]))
            self.repairs.callback(self.run, host, *write, before)

    def share_disk(self, folder, size):
        """Mount one small file system on every host."""
        folder.mkdir()
        self.run("login", "mount", "-t", "tmpfs", "-o", f"size={size}", "tmpfs", folder)
        self.repairs.callback(self.run, "login", "umount", "--lazy", folder)
        return folder

    def stop_controller(self):
        pid = (self._site / "controller.pid").read_text().strip()
        self.run("login", "kill", pid)
        self._until(lambda: not Path("/proc", pid).exists())
        self.repairs.callback(self.start_controller)

    def start_controller(self):
        if not self._is_up():
            self.run("login", "slurmctld")
            self._until(self._is_up)

    def _is_up(self):
        return "UP" in subprocess.run(["scontrol", "ping"], capture_output=True, text=True).stdout
