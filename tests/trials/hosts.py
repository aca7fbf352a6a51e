"""Clusters of several hosts, each a network namespace on one bridge. It needs Linux, root, iproute2 and openssl."""

import getpass
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest
from rasterio import Affine

import ecibgen
from tests.certificates import tls_configuration
from tests.support import texture, tree

pytestmark = pytest.mark.skipif(
    not (shutil.which("ip") and shutil.which("openssl") and os.geteuid() == 0), reason="it needs root, ip and openssl"
)

DASK, ECIBGEN = (sys.executable, "-m", "dask"), (sys.executable, "-m", "ecibgen")
PATIENCE = 600  # seconds


def ip(words):
    return subprocess.run(["ip", *words.split()], check=True, capture_output=True, text=True).stdout


class Network:
    """Nothing in it can reach this machine's own network."""

    def __init__(self, directory):
        self.directory, self.addresses, self.processes = directory, {}, []
        self.environment = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(directory)}
        self.switch = self.namespace("switch")
        ip(f"netns add {self.switch}")
        ip(f"-n {self.switch} link add bridge0 up type bridge")

    def namespace(self, host):
        return f"ecibgen-{os.getpid()}-{host}"

    def add(self, host):
        space, self.addresses[host] = self.namespace(host), f"10.77.0.{len(self.addresses) + 1}"
        ip(f"netns add {space}")
        ip(f"-n {self.switch} link add {host} up master bridge0 type veth peer name eth0 netns {space}")
        for words in (f"address add {self.addresses[host]}/24 dev eth0", "link set eth0 up", "link set lo up"):
            ip(f"-n {space} {words}")
        return self.addresses[host]

    def start(self, host, *command):
        if host not in self.addresses:
            self.add(host)
        with (self.directory / f"{host}.log").open("ab") as log:
            inside = ["ip", "netns", "exec", self.namespace(host), *map(str, command)]
            self.processes.append(
                subprocess.Popen(inside, stdout=log, stderr=log, env=self.environment, cwd=self.directory)
            )
        return self.processes[-1]

    def log(self, host):
        return (self.directory / f"{host}.log").read_text()

    def unplug(self, host):
        ip(f"-n {self.switch} link set {host} nomaster")  # its packets vanish, and nobody is told

    def switch_off(self, host):
        for pid in ip(f"netns pids {self.namespace(host)}").split():
            with suppress(ProcessLookupError):
                os.kill(int(pid), signal.SIGKILL)

    def close(self):
        for host in (*self.addresses, "switch"):
            self.switch_off(host)
            ip(f"netns delete {self.namespace(host)}")
        for process in self.processes:
            process.wait()


@pytest.fixture
def network(tmp_path):
    made = Network(tmp_path)
    yield made
    made.close()


@pytest.fixture
def job(shop):
    """Twenty pairs of overlapping scenes, far enough apart to be twenty tasks or more."""
    for index in range(40):
        grid = Affine(6e-5, 0, 3.1 + index // 2 * 0.45 + index % 2 * 0.03, 0, -4.5e-5, 45.5)
        shop.raster(f"in/{index}.tif", texture(900, 900, 3, seed=index), crs=4326, transform=grid)
    job = shop.job("in", media="dvd", product={"mode": "rgb"})
    ecibgen.build(job, output=shop.directory / "alone", workers=0)
    return job


def until(condition, process):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.05)


def test_over_tls_one_worker_is_cut_off_one_is_killed_and_one_comes_late(shop, job, network):
    network.environment["DASK_CONFIG"] = str(tls_configuration(shop.directory / "tls"))
    host = network.add("scheduler")
    address = f"tls://{host}:8786"
    scheduler = network.start("scheduler", *DASK, "scheduler", "--host", host, "--protocol", "tls", "--no-dashboard")
    worker = (*DASK, "worker", address, "--nworkers", 1, "--nthreads", 1, "--no-dashboard")
    for name in ("cut", "killed", "steady"):
        network.start(name, *worker)
    until(lambda: network.log("scheduler").count("Register worker") == 3, scheduler)

    def frames():
        return len(list(shop.out.glob(".ecibgen/frames/*/*/*.ntf")))

    build = network.start("client", *ECIBGEN, "build", job, "--scheduler", address)
    until(lambda: frames() >= 2, build)
    network.unplug("cut")
    network.start("late", *worker)
    until(lambda: frames() >= 6, build)
    network.switch_off("killed")
    assert build.wait(PATIENCE) == 0, network.log("client")
    assert tree(shop.out) == tree(shop.directory / "alone") and "Traceback" not in network.log("client")

    ask = "import distributed, json, sys; c = distributed.Client(sys.argv[1]); print(json.dumps(c.run(%s)))"
    done = "lambda dask_worker: dask_worker.state.executed_count"
    assert network.start("asking", sys.executable, "-W", "ignore", "-c", ask % done, address).wait(PATIENCE) == 0
    counts = {name.split("/")[2].split(":")[0]: count for name, count in json.loads(network.log("asking")).items()}
    assert set(counts) == {network.addresses["steady"], network.addresses["late"]} and all(counts.values())


SLURM = """ClusterName=trial
SlurmctldHost={name}({address})
SlurmUser={user}
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}
SlurmdSpoolDir={folder}
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
MpiDefault=none
JobCompType=jobcomp/filetxt
JobCompLoc={folder}/jobs.txt
NodeName={name} NodeAddr={address} CPUs=2 RealMemory={megabytes}
PartitionName=all Nodes=ALL Default=YES
"""
ADAPTIVE = """
import sys
from dask_jobqueue import SLURMCluster
import ecibgen

with SLURMCluster(cores=1, processes=1, memory="2GB", walltime="00:20:00", interface="eth0") as cluster:
    cluster.adapt(maximum_jobs=2)
    ecibgen.build(sys.argv[1], scheduler=cluster.get_client())
"""


@pytest.mark.skipif(not all(map(shutil.which, ("slurmctld", "slurmd", "sbatch", "munged"))), reason="it needs Slurm")
def test_dask_jobqueue_grows_from_nothing_on_a_slurm_of_one_node(shop, job, network):
    pytest.importorskip("dask_jobqueue")
    (folder := shop.directory / "slurm").mkdir(0o755)
    node = {"name": socket.gethostname().split(".")[0], "address": network.add("node"), "user": getpass.getuser()}
    text = SLURM.format(folder=folder, megabytes=psutil.virtual_memory().total >> 21, **node)
    (folder / "slurm.conf").write_text(text)
    (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")  # none is used, and none is there to detect
    network.environment["SLURM_CONF"] = str(folder / "slurm.conf")
    subprocess.run(["mungekey", "--keyfile", folder / "munge.key"], check=True)
    files = {"socket": "socket", "key-file": "key", "pid-file": "pid", "seed-file": "seed"}
    munge = network.start("node", "munged", "-F", "--force", *(f"--{k}={folder}/munge.{v}" for k, v in files.items()))
    until((folder / "munge.socket").exists, munge)
    network.start("node", "slurmctld", "-D")
    slurmd = network.start("node", "slurmd", "-D")
    until(lambda: "slurmd started on" in network.log("node"), slurmd)

    assert network.start("node", sys.executable, "-c", ADAPTIVE, job).wait(PATIENCE) == 0, network.log("node")
    assert tree(shop.out) == tree(shop.directory / "alone")
    workers = [log for log in shop.directory.glob("slurm-*.out") if "Registered to" in log.read_text()]
    assert len(workers) >= 2
