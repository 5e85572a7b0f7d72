"""Earlier commits of this repository, built with optimisation and kept under build/commits."""

import shutil
from pathlib import Path

from .process import BUILD, ROOT, RigError, run

RELEASED = "a34f09b"
BUILD_SECONDS = 1800


def umbeld_of(commit: str) -> Path:
    try:
        name = run("git", "-C", ROOT, "rev-parse", "--verify", "--end-of-options", f"{commit}^0")
    except RigError:
        raise RigError(f"this repository has no commit {commit!r}") from None
    source = BUILD / "commits" / name.strip()
    program = source / "build" / "app" / "umbeld"
    if not program.exists():
        shutil.rmtree(source, ignore_errors=True)
        run("git", "clone", "--quiet", "--no-checkout", ROOT, source)
        run("git", "-C", source, "checkout", "--quiet", source.name)
        run("meson", "setup", source / "build", source, "-Db_lto=true", timeout=BUILD_SECONDS)
        wanted = run("ninja", "-C", source / "build", "-t", "targets", "all")
        daemons = [each for each in ("app/umbel-dht", "app/umbeld") if f"\n{each}:" in wanted]
        run("ninja", "-C", source / "build", *daemons, timeout=BUILD_SECONDS)
    return program
