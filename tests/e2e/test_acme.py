"""certbot and the hook, with pebble as the authority. Its address is not among Umbel's clients."""

import json
import os
import ssl
import urllib.request

from helpers import attempt
from partner import HOST
from rig.process import ROOT
from rig.servers import accepts, serve
from rig.umbel import UMBELCTL

DIRECTORY, MANAGEMENT, DNS = (("127.0.0.1", port) for port in (14000, 15000, 5353))
SUBSCRIBERS = "198.51.100.0/24"


def start_pebble(partner):
    """Returns the root of what it issues."""
    rig, own = partner.site.rig, partner.authority.issue("127.0.0.1")
    dnsmasq = (
        "dnsmasq --keep-in-foreground --conf-file=/dev/null --no-resolv --no-hosts --pid-file= "
        f"--port={DNS[1]} --listen-address={DNS[0]} --bind-interfaces --local=/test/ "
        f"--host-record={HOST},{partner.site.link.cache}"
    )
    serve(rig, rig.outside, dnsmasq.split(), rig.subdirectory("dns"), DNS, None)
    directory = rig.subdirectory("pebble")
    config = {
        "listenAddress": "%s:%d" % DIRECTORY,
        "managementListenAddress": "%s:%d" % MANAGEMENT,
        "certificate": str(own.chain),
        "privateKey": str(own.key),
        "httpPort": 80,
        "tlsPort": 443,
    }
    (directory / "config").write_text(json.dumps({"pebble": config}))
    words = ["env", "PEBBLE_VA_NOSLEEP=1", "PEBBLE_WFE_NONCEREJECT=0", "PEBBLE_AUTHZREUSE=0"]
    words += ["pebble", "-config", directory / "config", "-dnsserver", "%s:%d" % DNS]
    pebble = serve(rig, rig.outside, words, directory, DIRECTORY, None)
    pebble.wait_until(lambda: accepts(rig.outside, MANAGEMENT), "pebble gave its root")
    url = "https://%s:%d/roots/0" % MANAGEMENT
    return urllib.request.urlopen(url, context=partner.context).read().decode()


def certbot(partner, *words):
    places = [f"--{kind}-dir={partner.files / 'certbot'}" for kind in ("config", "work", "logs")]
    environment = {**os.environ, "REQUESTS_CA_BUNDLE": str(partner.root)}
    environment["PATH"] = f"{UMBELCTL.parent}:{environment['PATH']}"
    server = ["--server", "https://%s:%d/dir" % DIRECTORY]
    return attempt("certbot", *words, "--non-interactive", *server, *places, env=environment)


def test_a_certificate_is_issued_and_renewed_with_no_connection_lost(partner):
    umbel, installed = partner.umbel, partner.files / "installed"
    listen = [{"port": 80, "mode": "sites"}, {"port": 443, "mode": "sites", "tls": True}]
    site = {**partner.keys, "certificate": "", "key": "", "clients": [SUBSCRIBERS]}
    umbel.configure(listen=listen, sites=[site], access={"clients": [SUBSCRIBERS]})
    umbel.start()
    partner.context = ssl.create_default_context(cadata=start_pebble(partner))
    hook = f"{ROOT}/packaging/certbot-hook --socket {umbel.socket} --directory {installed}"
    hook += " --user nobody"
    words = ["certonly", "--agree-tos", "--register-unsafely-without-email", "--manual"]
    words += ["--preferred-challenges", "http", "--manual-auth-hook", hook, "--deploy-hook", hook]
    refused = certbot(partner, *words, "-d", HOST)
    assert refused.returncode != 0 and "needs `acme = true;`" in refused.stdout + refused.stderr

    umbel.configure(sites=[site := {**site, "acme": True}])
    umbel.ctl("reload")
    issued = certbot(partner, *words, "-d", HOST)
    assert issued.returncode == 0, issued.stdout + issued.stderr
    certificate, key = (installed / f"{HOST}.{ending}" for ending in ("crt", "key"))
    assert str(key) in issued.stdout and key.stat().st_mode & 0o777 == 0o640
    files = {"certificate": str(certificate), "key": str(key)}
    umbel.configure(sites=[{**site, **files, "clients": [partner.site.link.network]}])
    umbel.ctl("reload")
    before, challenges = partner.connect(), umbel.stats()["acme_challenges"]
    assert not partner.is_hit("small", before)

    renewed = certbot(partner, "renew", "--force-renewal", "--no-random-sleep-on-renew")
    assert renewed.returncode == 0, renewed.stdout + renewed.stderr
    assert partner.connect().sock.getpeercert() != before.sock.getpeercert()
    assert partner.is_hit("small", before) and umbel.stats()["acme_challenges"] > challenges > 0
