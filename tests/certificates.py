"""A certificate authority and Dask's configuration for TLS, made as docs/clusters.md says."""

import subprocess

import yaml


def tls_configuration(folder):
    """Returns the file for DASK_CONFIG."""
    folder.mkdir()
    new = "openssl req -x509 -newkey rsa:2048 -nodes -days 365"
    for command in (
        f"{new} -subj /CN=ca -keyout ca.key -out ca.pem -addext keyUsage=keyCertSign",
        f"{new} -subj /CN=dask -keyout dask.key -out dask.pem -CA ca.pem -CAkey ca.key",
    ):
        subprocess.run(command.split(), cwd=folder, capture_output=True, check=True)
    roles = ("scheduler", "worker", "client")
    tls = {role: {"cert": str(folder / "dask.pem"), "key": str(folder / "dask.key")} for role in roles}
    comm = {"require-encryption": True, "tls": {"ca-file": str(folder / "ca.pem"), **tls}}
    (folder / "dask.yaml").write_text(yaml.safe_dump({"distributed": {"comm": comm}}))
    return folder / "dask.yaml"
