"""Mount a disc image from an emulated DVD drive, with a real Linux kernel. Nothing is mounted on this machine."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

QEMU = "qemu-system-x86_64"
MODULES = ("scsi_common", "scsi_mod", "libata", "ata_piix", "cdrom", "sr_mod", "crc-itu-t", "nls_utf8", "udf")
INIT = f"""#!/bin/busybox sh
/bin/busybox --install -s /bin
mount -t devtmpfs dev /dev
exec >/dev/ttyS1 2>&1
for module in {" ".join(MODULES)}; do insmod /$module.ko*; done
for try in $(seq 60); do [ -b /dev/sr0 ] || sleep 1; done
mount -t udf -o ro /dev/sr0 /disc && cd /disc && find . -type f -print0 | xargs -0 md5sum
dmesg | grep -iE 'UDF-fs: (warning|error)|I/O error'
echo done
stty -F /dev/ttyS1 sane  # waits until all has been sent
poweroff -f
"""

needs_emulator = pytest.mark.skipif(
    not (shutil.which(QEMU) and os.environ.get("ECIBGEN_TEST_KERNEL")),
    reason="it needs qemu, and ECIBGEN_TEST_KERNEL to name a folder that .ci/kernel has filled",
)


def _initramfs(unpacked, scratch):
    root = scratch / "initramfs"
    for folder in ("bin", "dev", "disc"):
        (root / folder).mkdir(parents=True)
    busybox = shutil.copy(next(unpacked.glob("**/bin/busybox")), root / "bin")
    for module in MODULES:
        shutil.copy(next(unpacked.rglob(f"{module}.ko*")), root)
    (root / "init").write_text(INIT)
    (root / "init").chmod(0o755)
    names = "".join(f"{path.relative_to(root)}\n" for path in sorted(root.rglob("*"))).encode()
    packed = subprocess.run(
        [busybox, "cpio", "-o", "-H", "newc"], input=names, cwd=root, capture_output=True, check=True
    )
    (scratch / "initramfs.cpio").write_bytes(packed.stdout)
    return scratch / "initramfs.cpio"


def mounted_files(image, scratch, timeout=300):
    """The MD5 of each file as the kernel returns it, by its path. Any complaint of the kernel's fails the test."""
    unpacked, answer = Path(os.environ["ECIBGEN_TEST_KERNEL"]), scratch / "answer.txt"
    command = [QEMU, "-m", "256", "-nodefaults", "-nic", "none", "-display", "none", "-no-reboot", "-cdrom", image]
    command += ["-kernel", next(unpacked.rglob("vmlinuz-*")), "-initrd", _initramfs(unpacked, scratch)]
    command += ["-append", "console=ttyS0 quiet panic=-1", "-serial", "stdio", "-serial", f"file:{answer}"]
    console = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, timeout=timeout, check=True)
    lines = answer.read_text().splitlines()
    assert [line for line in lines if line[32:36] != "  ./"] == ["done"], console.stdout.decode(errors="replace")
    return {line[36:]: line[:32] for line in lines[:-1]}
