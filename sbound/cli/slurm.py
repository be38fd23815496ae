"""`sbound slurm`."""

import importlib.resources
from pathlib import Path
from typing import Annotated

import typer

from sbound.errors import InputError

SCRIPTS = ("one-node.sh", "many-nodes.sh", "array.sh")


def slurm(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="Where they go.")] = Path("slurm"),
) -> None:
    """Copy the SLURM job scripts into a folder, to edit and submit."""
    # They are copied as they are. A problem and its options reach them as arguments, and never as code.
    source = importlib.resources.files("sbound.cli") / "job_scripts"
    texts = {folder.expanduser() / name: (source / name).read_bytes() for name in SCRIPTS}
    try:
        for path, text in texts.items():
            if path.exists() and path.read_bytes() != text:
                raise InputError(f"{path} differs from sbound's, so nothing was copied; name another folder")
        for path, text in texts.items():
            if not path.exists():
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(text)
                path.chmod(path.stat().st_mode | 0o100)
            print(path)
    except OSError as error:
        raise InputError(f"the scripts cannot go into {folder}: {error.strerror}") from None
