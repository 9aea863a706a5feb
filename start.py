"""Set up a private environment in .venv, then run a command in it.

python start.py demo    any tlcd-lab command, with its flags
python start.py test    the test suite, with any pytest flags
"""

import hashlib
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")


def install(extras: str) -> None:
    """Once, and again whenever pyproject.toml changes."""
    stamp = ENVIRONMENT / f"installed{extras}"
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    if stamp.exists() and stamp.read_text() == wanted:
        return
    print(f"Installing into {ENVIRONMENT}. This takes a few minutes, once.", file=sys.stderr)
    if not PYTHON.exists():
        venv.create(ENVIRONMENT, with_pip=True)
    pip = [str(PYTHON), "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--editable", f".{extras}"]
    if subprocess.call(pip, cwd=ROOT, stdout=sys.stderr):
        sys.exit("The installation failed. See pip's message above.")
    stamp.write_text(wanted)


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("tlcd-lab needs Python 3.11 or later.")
    if arguments[:1] == ["test"]:
        install("[dev]")
        process = subprocess.Popen(
            [str(PYTHON), "-m", "pytest", "-n", "4", "--dist", "worksteal", *arguments[1:]], cwd=ROOT
        )
    else:
        install("")
        process = subprocess.Popen([str(PYTHON), "-P", "-m", "tlcd_lab", *arguments])
    while True:
        try:
            return process.wait()
        except KeyboardInterrupt:
            continue  # The command has had the Ctrl-C too, and is bringing the table to rest.


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
