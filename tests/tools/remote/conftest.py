import getpass
import os
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
from waiting import until

from volition.runtime.device.setup import set_up


@pytest.fixture
def stick(device, tmp_path):
    (folder := tmp_path / "stick").mkdir()
    set_up(device, {"exchange": str(folder)})
    return folder


@pytest.fixture
def sshd(device, tmp_path):
    """The words that name the device as a target."""
    if not (program := shutil.which("sshd", path="/usr/sbin:/usr/bin")):
        pytest.skip("needs openssh-server")
    if os.getuid() == 0:
        Path("/run/sshd").mkdir(exist_ok=True)  # root's sshd insists on it
    for name in ("host", "user"):
        subprocess.run(
            ["ssh-keygen", "-qt", "ed25519", "-N", "", "-f", tmp_path / name], check=True
        )
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    gate = f"env PYTHONPATH={os.environ.get('PYTHONPATH', '')} {sys.executable} -m volition gate"
    files = {
        "keys": f'restrict,command="{gate} --root {device.root}" '
        + (tmp_path / "user.pub").read_text(),
        "known": f"[127.0.0.1]:{port} {(tmp_path / 'host.pub').read_text()}",
        "config": f"UserKnownHostsFile {tmp_path}/known\nStrictHostKeyChecking no\n",
        "sshd": f"ListenAddress 127.0.0.1:{port}\nHostKey {tmp_path}/host\nStrictModes no\n"
        f"AuthorizedKeysFile {tmp_path}/keys\nPidFile {tmp_path}/pid\nPasswordAuthentication no\n"
        "Subsystem sftp internal-sftp\nLogLevel ERROR\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    command = [program, "-De", "-f", tmp_path / "sshd"]
    with subprocess.Popen(command) as server, ExitStack() as stack:
        stack.callback(server.terminate)
        until(lambda: (tmp_path / "pid").exists() or server.poll() is not None)
        address = f"ssh://{getpass.getuser()}@127.0.0.1:{port}"
        yield address, "--ssh-config", tmp_path / "config", "--identity", tmp_path / "user"
