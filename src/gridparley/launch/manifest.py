"""What an export leaves on each host, so that hosts can prove that they run the same thing."""

import hashlib
import json
from importlib import metadata, resources
from pathlib import Path
from typing import Self

from pydantic import BaseModel, ValidationError

from gridparley import __version__
from gridparley.errors import bad_input
from gridparley.textfiles import read_bytes

MANIFEST_FILE = Path("host.json")
_AGAIN = "Run `gridparley export` again, and copy each host's folder whole."


class Manifest(BaseModel):
    host: str
    files: dict[str, str]
    """The digest of the scenario and of each input."""

    @classmethod
    def of(cls, host: str, files: dict[Path, bytes]) -> Self:
        return cls(host=host, files={path.as_posix(): _digest(files[path]) for path in files})

    @classmethod
    def verified(cls, folder: Path) -> Self:
        path = folder / MANIFEST_FILE
        if not path.exists():
            raise bad_input(path, "", f"is missing, and a run across hosts needs it. {_AGAIN}")
        try:
            manifest = cls.model_validate_json(read_bytes(path))
        except ValidationError:
            raise bad_input(path, "", f"is damaged. {_AGAIN}") from None
        for name, digest in manifest.files.items():
            if not (folder / name).is_file() or _digest(read_bytes(folder / name)) != digest:
                raise bad_input(folder / name, "", f"is not as it was exported. {_AGAIN}")
        return manifest

    @property
    def scenario(self) -> str:
        return _digest(json.dumps(self.files, sort_keys=True).encode())


def release() -> str:
    """Two checkouts can share a version number, so the code and shipped networks count too."""
    digests = []
    for package in ("gridparley", "gridparley.federates", "gridparley.networks"):
        root = Path(str(resources.files(package)))
        for pattern in ("*.toml", "*.dss") if package.endswith("networks") else ("*.py",):
            digests += [
                _digest(text.replace(b"\r\n", b"\n"))
                for text in map(Path.read_bytes, root.rglob(pattern))
            ]
    # A set, since a wheel nests the packages and a checkout does not.
    code = _digest("".join(sorted(set(digests))).encode())[:8]
    libraries = ", ".join(f"{name} {metadata.version(name)}" for name in ("helics", "pandapower"))
    return f"gridparley {__version__} (code {code}), {libraries}"


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
