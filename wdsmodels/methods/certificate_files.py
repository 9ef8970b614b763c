"""Large certificates, which go into a file beside their result and leave a pointer in its place."""

import gzip
import hashlib
import json
import re
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from wdsmodels.errors import InputError
from wdsmodels.tables.text import read_bytes

CERTIFICATE_SCHEMA = 1
CERTIFICATE_FILES = "results-certificate-*.json.gz"
#: In place of a large one, in a document that is only printed.
NOT_WRITTEN = {"too_large": True, "advice": "Give --out, and it is written to a file beside the result."}

_MOST_INLINE = 100_000  # characters
_MOST_UNPACKED = 500_000_000  # bytes: several times the largest that is ever written
_ALWAYS_INLINE = {"levels", "hard_junctions"}  # programs may count on finding these in the result itself
_NAME = re.compile(r"results-certificate-([0-9a-f]{16})\.json\.gz")


def set_aside(certificate: Mapping[str, Any] | None) -> tuple[Mapping[str, Any] | None, dict[str, bytes]]:
    """What stands in the result, and by name the file that it points to, if it needs one."""
    if certificate is None or certificate.keys() & _ALWAYS_INLINE:
        return certificate, {}
    text = json.dumps({"schema": CERTIFICATE_SCHEMA, "certificate": certificate}, separators=(",", ":")).encode()
    if len(text) <= _MOST_INLINE:
        return certificate, {}
    name = CERTIFICATE_FILES.replace("*", _fingerprint(text))
    return {"file": name}, {name: gzip.compress(text, compresslevel=4, mtime=0)}


def fetched(certificate: dict[str, Any] | None, folder: Path) -> dict[str, Any] | None:
    """The certificate itself. Where its file is not in the folder, still the pointer."""
    if not isinstance(certificate, dict) or "file" not in certificate:
        return certificate
    if not _NAME.fullmatch(str(certificate["file"])):  # so that a stranger's result cannot name any other file
        raise InputError(f"'{certificate['file']!s:.60}' is not the name of a certificate's file.")
    if not (path := folder / certificate["file"]).exists():
        return certificate
    try:
        text = zlib.decompressobj(wbits=31).decompress(read_bytes(path), _MOST_UNPACKED)
        document = json.loads(text)
        if document["schema"] <= CERTIFICATE_SCHEMA:
            return dict(document["certificate"])
    except InputError:
        raise
    except (zlib.error, ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{path} is damaged.") from None
    raise InputError(f"{path} has schema {document['schema']}, from a later wdsmodels. Upgrade to read it.")


def _fingerprint(text: bytes) -> str:
    return hashlib.sha256(text).hexdigest()[:16]
