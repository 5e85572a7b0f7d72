"""An operator's key, and the identities that it issues."""

from .network import Rig
from .process import run
from .umbel import UMBELCTL, Config


class Operator:
    def __init__(self, rig: Rig) -> None:
        self.directory = rig.subdirectory("trust")
        self.key = self.directory / "operator.key"
        run(UMBELCTL, "trust", "init", self.directory)

    def issue(self, name: str) -> Config:
        """Gives the node's `trust`."""
        run(UMBELCTL, "trust", "issue", self.directory, name)
        identity, revoked = self.directory / f"{name}.identity", self.directory / "revoked"
        return {"identity": str(identity), "revoked": str(revoked)}

    def revoke(self, name: str) -> None:
        run(UMBELCTL, "trust", "revoke", self.directory, name)
