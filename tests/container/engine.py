"""Runs an image as a container engine would: with its user, variables and command, as PID 1, in new namespaces."""

import json
import os
import secrets
import shlex
import signal
import subprocess
import tomllib
from pathlib import Path

from rig import PATIENCE_S, ROOT, Process, until

VERSION = tomllib.loads((ROOT / "Cargo.toml").read_text())["workspace"]["package"]["version"]
TARBALLS = {arch: ROOT / f"target/packages/bessgate_{VERSION}_{arch}.tar.gz" for arch in ["amd64", "arm64"]}
NATIVE = {"x86_64": "amd64", "aarch64": "arm64"}[os.uname().machine]
EMULATORS = {"amd64": "qemu-x86_64", "arm64": "qemu-aarch64"}


def output(*command, **options):
    run = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S, check=False, **options)
    assert run.returncode == 0, f"{command}: {run.stdout}{run.stderr}"
    return run.stdout.strip()


def children(pid):
    return [int(word) for word in subprocess.getoutput(f"pgrep --parent {pid}").split()]


class Store:
    def __init__(self, directory):
        self.options = ["--root", directory / "store", "--runroot", directory / "run", "--storage-driver", "vfs"]

    def buildah(self, *arguments):
        return output("buildah", *self.options, *arguments)


class Image:
    def __init__(self, store, source):
        self.store = store
        self.name = store.buildah("from", "--quiet", "--pull=false", source)
        self.description = json.loads(store.buildah("inspect", self.name))["Docker"]
        self.config = self.description["config"]
        self.root = Path(store.buildah("mount", self.name))

    def emulate(self, arch, path, *arguments):
        command = [EMULATORS[arch], "-L", self.root, self.root / path, *arguments]
        return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S, check=False)

    def new_volume(self, place, directory):
        """A named volume starts as a copy of the image's folder, with its owner."""
        volume = directory / f"volume-{secrets.token_hex(6)}"
        output("cp", "--archive", self.root / place.lstrip("/"), volume)
        return volume

    def command(self, arguments, variables, mounts, groups=()):
        """The root is read-only, and the host name is a new one. `mounts` has the host's path for each path inside."""
        script = ["set -e", f"mount --bind {self.root} {self.root}"]
        for inside, outside in mounts.items():
            place = self.root / inside.lstrip("/")
            (place if Path(outside).is_dir() else place.parent).mkdir(parents=True, exist_ok=True)
            place.touch()
            script.append(f"mount --bind {outside} {place}")
        (self.root / "proc").mkdir(exist_ok=True)
        script += [f"mount -t proc proc {self.root}/proc", f"mount -o remount,bind,ro {self.root}"]
        variables = self.config["Env"] + [f"{name}={value}" for name, value in variables.items()]
        chroot = ["/usr/sbin/chroot", f"--userspec={self.config['User'] or '0:0'}", f"--groups={','.join(groups)}"]
        script.append(shlex.join(["exec", "env", "-i", *variables, *chroot, str(self.root), *arguments]))
        return ["unshare", "--mount", "--pid", "--fork", "--kill-child", "sh", "-c", "\n".join(script)]


class Container(Process):
    def __init__(self, image, directory, mounts, variables=None, arguments=None, groups=()):
        self.image, self.variables = image, variables or {}
        host_name, hosts = directory / f"hostname-{secrets.token_hex(6)}", directory / "hosts"
        host_name.write_text(f"{host_name.name}\n")
        hosts.write_text("127.0.0.1 localhost broker core-mosquitto supervisor\n")
        self.mounts = {"/etc/hostname": host_name, "/etc/hosts": hosts} | mounts
        self.arguments = image.config["Entrypoint"] + (arguments or image.config["Cmd"])
        super().__init__(*image.command(self.arguments, self.variables, self.mounts, groups))

    @property
    def pid(self):
        return until(lambda: children(self.process.pid), lambda: f"a process: {self.lines}")[0]

    def status(self, key):
        """The words of one line of the main process's status, as the host sees it."""
        lines = Path(f"/proc/{self.pid}/status").read_text().splitlines()
        return next(line.split()[1:] for line in lines if line.startswith(f"{key}:"))

    def logs(self, text):
        until(lambda: any(text in line for line in list(self.lines)), lambda: f"{text!r} in {self.lines}")

    def execute(self, *arguments):
        command = self.image.command(arguments, self.variables, self.mounts)
        return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S, check=False)

    def is_healthy(self):
        kind, *arguments = self.image.config["Healthcheck"]["Test"]
        assert kind == "CMD"
        status = self.execute(*arguments).returncode
        assert status in [0, 1]
        return status == 0

    def exit_status(self, seconds=PATIENCE_S):
        status = self.process.wait(seconds)
        self.reader.join()
        return status

    def terminate(self, seconds):
        os.kill(self.pid, signal.SIGTERM)
        return self.exit_status(seconds)

    def stop(self):
        for pid in children(self.process.pid) if self.process.poll() is None else []:
            os.kill(pid, signal.SIGKILL)
        super().stop(signal.SIGKILL)
        print("".join(self.lines))
