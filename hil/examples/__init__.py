"""The commented example files, which `init` copies and the demo and the window start from."""

from pathlib import Path

from formats.files import writing

FOLDER = Path(__file__).parent


def copy_examples(folder: Path) -> tuple[list[Path], list[Path]]:
    """The files written, and those that were there already and are left as they are."""
    written = []
    kept = []
    for source in sorted([*FOLDER.glob("*.toml"), *FOLDER.glob("my_*.py")]):
        target = folder / source.name
        if target.exists():
            kept.append(target)
        else:
            with writing(target):
                target.write_bytes(source.read_bytes())
            written.append(target)
    return written, kept
