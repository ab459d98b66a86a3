"""Check a certificate: ``python -m checker FILE [--full]``."""

from __future__ import annotations

import argparse
import gc
import io
import sys

from .claims import check, limit_for
from .flaws import Flaw
from .reading import certificate_of, content_of, parsed
from .statement import statement

PROVED, NOT_PROVED, BAD_FILE, PARTLY_CHECKED, INTERRUPTED = 0, 1, 2, 3, 130


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser("checker", description="Check a moment-relax certificate exactly.")
    parser.add_argument("file", metavar="FILE")
    parser.add_argument("--full", action="store_true", help="print the whole statement, however long")
    options = parser.parse_args(arguments)
    try:
        content = content_of(options.file)
        certificate = certificate_of(parsed(content))
    except (OSError, Flaw) as error:
        print(f"checker: cannot read {options.file!r}: {getattr(error, 'strerror', error)}", file=sys.stderr)
        return BAD_FILE
    claim = check(certificate, limit_for(len(content)))
    if claim.outside:
        reasons = ", ".join(repr(reason[:30]) for reason in claim.outside[:10])
        print(f"NOT FULLY CHECKED. What follows assumes steps that are outside this checker: {reasons}.")
    print(statement(certificate, claim, full=options.full))
    return NOT_PROVED if not claim.valid else PARTLY_CHECKED if claim.outside else PROVED


if __name__ == "__main__":
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    gc.disable()  # nothing here forms a cycle, and looking for one takes a third of the time
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
