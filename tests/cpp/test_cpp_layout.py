"""Each C++ folder includes only the ones before it, and released include paths still compile."""

import re
import shutil
import subprocess
from pathlib import Path

ROOT = Path(__file__).parents[2]
FOLDERS = ["format", "kernels", "codec", "storage", "scan", "routing", "search", "store", "faiss_abi", "index"]
RELEASED_HEADERS = {
    "codec": "buffer format rotation scales tables",
    "kernels": "kernels",
    "search": "blocks by_list codec flat_codes lists mapping model query ranking screen searcher seat selection"
    " shortlist stage_encoder",
    "routing": "block_queue lookahead ranking shortlist",
    "faiss_abi": "faiss",
    "index": "batch_codec calls copies index_ivf_rslm index_rslm inverted_lists scanner searching",
}


def test_each_folder_includes_only_those_before_it():
    assert sorted(path.name for path in (ROOT / "cpp").iterdir()) == sorted(FOLDERS)
    for rank, folder in enumerate(FOLDERS):
        for path in (ROOT / "cpp" / folder).rglob("*.*"):
            text = path.read_text()
            included = set(re.findall(r'#include "([^/"]+)', text))
            assert included <= set(FOLDERS[: rank + 1]), path
            assert folder in FOLDERS[-2:] or not re.search(r"faiss::|<faiss/|<omp\.h>", text), path


def test_released_include_paths_compile(tmp_path):
    script = tmp_path / "write.cmake"
    script.write_text(f'include("{ROOT}/cmake/forwarding_headers.cmake")\nwrite_forwarding_headers("{tmp_path}")\n')
    subprocess.run([shutil.which("cmake"), "-P", script], check=True)
    assert not [path for path in tmp_path.glob("*/*.h") if (ROOT / "cpp" / path.relative_to(tmp_path)).exists()]
    lines = [f"#include <{folder}/{name}.h>" for folder, names in RELEASED_HEADERS.items() for name in names.split()]
    flags = ["-std=c++17", "-fsyntax-only", "-DRSLM_FAISS_ABI=11601", f"-I{tmp_path}", f"-I{ROOT}/cpp"]
    result = subprocess.run(
        ["g++", *flags, "-xc++", "-"], input="\n".join(lines), capture_output=True, text=True, check=False
    )
    assert result.returncode == 0, result.stderr
