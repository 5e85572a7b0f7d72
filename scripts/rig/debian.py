"""Clean roots of a Debian release: to build the packages, for a guest to boot, and for a peer.

All is kept under build/appliance, and made again only when what it was made from has changed.
Call these outside a rig, whose namespaces reach no archive.
"""

import hashlib
import shutil
from dataclasses import dataclass
from pathlib import Path

from .process import BUILD, ROOT, Word, run

KEPT = BUILD / "appliance"
SLOW = 3600
IN_THE_GUEST = (
    "linux-image-amd64 systemd-sysv udev dbus kmod openssh-server sudo iproute2 procps curl"
).split()
# Offered to the guest beside what the packages need, for `doctor` to ask for, and for the hook.
ON_REQUEST = ["ethtool", "driverctl", "python3"]
# A small initrd halves the time that a boot takes.
PREPARE_GUEST = """systemctl enable systemd-networkd
systemctl mask apt-daily.timer apt-daily-upgrade.timer e2scrub_reap.service
echo MODULES=list >/etc/initramfs-tools/conf.d/small
printf '%s\\n' virtio_pci virtio_blk ext4 crc32c_generic >>/etc/initramfs-tools/modules
update-initramfs -u"""
GUEST_FILES = {
    "etc/hostname": "edge1\n",
    "etc/hosts": "127.0.0.1 localhost edge1\n",
    "etc/fstab": "/dev/vda / ext4 defaults 0 0\n",
    "etc/resolv.conf": "nameserver 198.18.200.1\n",
    "etc/apt/sources.list": "deb [trusted=yes] http://198.18.200.1/ ./\n",
    "etc/apt/apt.conf.d/yes": 'APT::Get::Assume-Yes "true"; Dpkg::Options { --force-confold; };\n',
    "etc/systemd/network/10-management.network": "[Match]\nMACAddress=52:54:00:00:c8:02\n"
    "[Network]\nAddress=198.18.200.2/24\nGateway=198.18.200.1\n",
}


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:12]


def _product_files() -> list[str]:
    listed = run("git", "-C", ROOT, "ls-files", "--cached", "--others", "--exclude-standard")
    return [name for name in listed.splitlines() if (ROOT / name).exists()]


def _in_root(root: Path, script: str, **mounts: Path) -> str:
    """Each of `mounts` is seen at /NAME, and only by the script."""
    lines = ["mount -t proc none proc", "mount -t sysfs none sys", "mount --rbind /dev dev"]
    for name, path in mounts.items():
        lines += [f"mkdir -p {name}", f"mount --bind {path} {name}"]
    return run(
        *("unshare", "--mount", "sh", "-ec"),
        f'cd {root}; {"; ".join(lines)}; exec chroot . env LC_ALL=C.UTF-8 sh -ec "$0"',
        script,
        timeout=SLOW,
    )


@dataclass(frozen=True)
class Release:
    name: str

    @property
    def directory(self) -> Path:
        (KEPT / self.name).mkdir(parents=True, exist_ok=True)
        return KEPT / self.name

    def _place(self, stem: str, version: str) -> tuple[Path, Path]:
        """Where a thing is kept, and where it is made. Its other versions are deleted."""
        path = self.directory / f"{stem}-{version}"
        for other in self.directory.glob(f"{stem}-*"):
            if other != path:
                shutil.rmtree(other)
        return path, path.with_name(path.name + ".part")

    def _bootstrap(self, into: Path, packages: list[str], variant: str = "apt") -> None:
        included = "--include=" + ",".join(packages)
        run("mmdebstrap", f"--variant={variant}", included, self.name, into, timeout=SLOW)

    def builder(self) -> Path:
        root, draft = self._place("builder", "1")
        if not root.exists():
            self._bootstrap(draft, ["git"])
            draft.rename(root)
        return root

    def _extracted(self, package: str) -> Path:
        root, draft = self._place(package, "1")
        if not root.exists():
            self._bootstrap(draft, [package], "extract")
            draft.rename(root)
        return root

    def loader(self, package: str) -> list[Word]:
        """Runs a program here, with this release's copies of the libraries that `package` needs."""
        libraries = self._extracted(package) / "usr/lib/x86_64-linux-gnu"
        return [libraries / "ld-linux-x86-64.so.2", "--library-path", libraries]

    def command(self, package: str, program: str) -> list[Word]:
        """Runs one of that package's programs likewise."""
        return [*self.loader(package), self._extracted(package) / program]

    def packages(self, commit: str | None = None) -> list[Path]:
        """What scripts/package makes of the commit, or of the checkout as it is."""
        files = [] if commit else _product_files()
        shipped = [name for name in files if not name.startswith(("tests/", "scripts/rig/"))]
        version = commit or _digest(*((ROOT / name).read_bytes() for name in shipped))
        made, draft = self._place("released" if commit else "packages", version)
        if not made.exists():
            source = draft / "source"
            run("git", "clone", "--quiet", "--no-checkout", ROOT, source)
            if commit:
                run("git", "-C", source, "checkout", "--quiet", commit)
            for name in files:
                (source / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy2(ROOT / name, source / name)
            _in_root(self.builder(), "cd /source; scripts/package", source=source)
            for package in source.glob("build/*.deb"):
                package.rename(draft / package.name)
            shutil.rmtree(source)
            draft.rename(made)
        return sorted(made.glob("*.deb"))

    def system(self) -> Path:
        """A directory with a guest's `root`, the `disk` made of it, and the `key` to its ssh."""
        recipe = repr((IN_THE_GUEST, PREPARE_GUEST, GUEST_FILES))
        made, draft = self._place("system", _digest(recipe.encode()))
        if made.exists():
            return made
        root, seen = draft / "root", draft / "seen"
        draft.mkdir()
        self._bootstrap(root, IN_THE_GUEST)
        run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", draft / "key")
        _in_root(root, PREPARE_GUEST)
        run("cp", "-a", root, seen)  # `root` keeps its way to Debian's archive
        shutil.rmtree(seen / "etc/apt/sources.list.d")
        key = {"root/.ssh/authorized_keys": (draft / "key.pub").read_text()}
        for name, text in (GUEST_FILES | key).items():
            (seen / name).parent.mkdir(parents=True, exist_ok=True)
            (seen / name).unlink(missing_ok=True)
            (seen / name).write_text(text)
        run("mke2fs", "-q", "-t", "ext4", "-d", seen, draft / "disk", "6G", timeout=SLOW)
        shutil.rmtree(seen)
        return draft.rename(made)

    def archive(self, *builds: list[Path]) -> Path:
        """A flat apt archive of what a guest needs to install each set of packages."""
        archive = self.system() / "archive"
        (archive / "partial").mkdir(parents=True, exist_ok=True)
        download = "apt-get install -qy --download-only -o Dir::Cache::Archives=/archive"
        for packages in builds:
            wanted = " ".join([f"/made/{each.name}" for each in packages] + ON_REQUEST)
            _in_root(
                self.system() / "root",
                f"apt-get update -q; {download} --install-recommends {wanted}",
                archive=archive,
                made=packages[0].parent,
            )
        run("sh", "-c", f"cd {archive} && apt-ftparchive packages . >Packages")
        return archive
