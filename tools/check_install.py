"""Install the package as a user would, in a new environment outside the checkout, and try it there.

    python tools/check_install.py dist/*.whl git+file://$PWD

Each argument is what `pip install` takes. `make test-install` runs this.
"""

import os
import re
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

README = Path(__file__).parent.parent / "README.md"
DEMO_ONLY = {"wordllama", "tokenizers", "huggingface-hub", "pydantic"}
WRITE_VECTORS = """
import h5py, numpy as np
x = np.random.default_rng(0).standard_normal((2000, 64), np.float32)
np.save("x.npy", x)
with h5py.File("x.hdf5", "w") as file:
    file["train"] = x
"""


def check(requirement: str, folder: Path) -> None:
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}

    def run(program: str, *arguments: str, expect: str = "") -> str:
        command = [str(folder / "venv/bin" / program), *arguments]
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=False)
        if done.returncode or expect not in done.stdout:
            problem = f"ended with status {done.returncode}" if done.returncode else f"did not print {expect!r}"
            sys.exit(f"{done.stdout}{done.stderr}\nerror: {program} {' '.join(arguments)} {problem}")
        return done.stdout

    venv.create(folder / "venv", with_pip=True)
    run("pip", "install", "--no-compile", requirement)
    frozen = run("pip", "freeze").lower().replace("_", "-")
    packages = set(re.findall(r"^[\w-]+", frozen, re.MULTILINE))
    if packages & DEMO_ONLY:
        sys.exit(f"error: a plain install brought {', '.join(sorted(packages & DEMO_ONLY))}")

    examples = re.findall(r"```python\n(.*?)```", README.read_text(encoding="utf-8"), re.DOTALL)
    if not examples:
        sys.exit(f"error: {README} has no example")
    run("python", "-c", "\n".join(examples))
    run("python", "-c", WRITE_VECTORS)
    run("faiss-rslm", "compare", "--limit", "1000", "--index", "IVF8,Rslm2G", expect="faiss-rslm[demo]")
    outputs = ["--json", "out.json", "--plot", "out.png"]
    run("faiss-rslm", "compare", "x.hdf5", "--index", "IVF8,Rslm2G", "IVF8,SQ4", *outputs, expect="IVF8,SQ4")
    run("faiss-rslm", "build", "x.npy", "IVF8,Rslm2G", "x.index")
    run("faiss-rslm", "info", "x.index", expect="Rslm2G")
    print(f"{requirement}: {len(packages)} packages; the README's code, compare, build and info run")


def main() -> None:
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    for requirement in sys.argv[1:]:
        with tempfile.TemporaryDirectory() as folder:
            check(os.path.abspath(requirement) if os.path.exists(requirement) else requirement, Path(folder))


if __name__ == "__main__":
    main()
