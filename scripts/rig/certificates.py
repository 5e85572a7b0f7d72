"""A certificate authority for tests, with an intermediate."""

import itertools
from dataclasses import dataclass
from pathlib import Path

from .process import Word, run

KEY_TYPES: dict[str, list[Word]] = {
    "ecdsa": ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"],
    "rsa": ["-newkey", "rsa:2048"],
}
AS_AUTHORITY = ["basicConstraints=critical,CA:true"]


@dataclass
class Identity:
    certificate: Path  # alone
    chain: Path  # with the intermediate
    key: Path


class Authority:
    def __init__(self, directory: Path) -> None:
        self.directory, self._serials = directory, itertools.count(1)
        self.root = self._sign("root", None, AS_AUTHORITY, days=3650)
        self._issuer = self._sign("intermediate", self.root, AS_AUTHORITY, days=3650)

    def issue(self, *names: str, key_type: str = "ecdsa", days: int = 30) -> Identity:
        """A name that starts with a digit is an address."""
        listed = ",".join(f"{'IP' if name[0].isdigit() else 'DNS'}:{name}" for name in names)
        extensions = [f"subjectAltName={listed}", "crlDistributionPoints=URI:http://ca.test/crl"]
        own = self._sign("leaf", self._issuer, extensions, key_type, days)
        own.chain.write_text(own.certificate.read_text() + self._issuer.certificate.read_text())
        return own

    def _sign(
        self,
        subject: str,
        issuer: Identity | None,
        extensions: list[str],
        key_type: str = "ecdsa",
        days: int = 30,
    ) -> Identity:
        base = self.directory / str(next(self._serials))
        own = Identity(*(base.with_suffix(ending) for ending in (".crt", ".chain", ".key")))
        request = base.with_suffix(".csr")
        asked = ["-subj", f"/O={subject}", *KEY_TYPES[key_type], "-nodes"]
        asked += [word for extension in extensions for word in ("-addext", extension)]
        run("openssl", "req", "-new", *asked, "-keyout", own.key, "-out", request)
        signer: list[Word] = (
            ["-CA", issuer.certificate, "-CAkey", issuer.key] if issuer else ["-key", own.key]
        )
        terms: list[Word] = ["-days", days, "-copy_extensions", "copy", "-out", own.certificate]
        run("openssl", "x509", "-req", "-in", request, *signer, *terms)
        return own
