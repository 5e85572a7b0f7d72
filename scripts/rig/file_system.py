"""A small file system of the rig's own, which can be frozen."""

from contextlib import contextmanager
from typing import Iterator

from .network import Rig
from .process import run


class FileSystem:
    """ext4 on a loop device. Make it before whatever uses it, so that it is unmounted after."""

    def __init__(self, rig: Rig) -> None:
        self.root = rig.subdirectory("mount")
        image = self.root.with_suffix(".img")
        run("mkfs.ext4", "-q", image, "32M")
        run("mount", "-o", "loop", image, self.root)
        rig.callback(run, "umount", "--lazy", self.root)

    @contextmanager
    def frozen(self) -> Iterator[None]:
        """Every write blocks meanwhile, and no signal ends it."""
        assert self.root.is_mount(), "fsfreeze would take the file system that holds it"
        run("fsfreeze", "--freeze", self.root)
        try:
            yield
        finally:
            run("fsfreeze", "--unfreeze", self.root)
