"""What a benchmark gives: numbers, by name."""

import json

from rig.process import BUILD, Word, run

PROGRAMS = BUILD / "scripts"

Figures = dict[str, float]


def printed_by(program: str, *words: Word) -> Figures:
    """One of those in programs/."""
    return dict(json.loads(run(PROGRAMS / program, *words)))
