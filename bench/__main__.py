"""Lists the benchmarks, or runs one: python -m bench NAME [its options]."""

import ast
import runpy
import sys
from pathlib import Path

FOLDERS = ("speed", "validation")
SCRIPTS = {
    path.stem: path
    for folder in FOLDERS
    for path in sorted(Path(__file__).parent.glob(f"{folder}/[a-z]*.py"))
}


def listing() -> str:
    lines = [__doc__]
    for folder in FOLDERS:
        lines.append(f"\n{folder}")
        for name, path in SCRIPTS.items():
            if path.parent.name == folder:
                about = ast.get_docstring(ast.parse(path.read_text("utf-8"))).splitlines()[0]
                lines.append(f"  {name:12} {about}")
    return "\n".join(lines)


if __name__ == "__main__":
    name = sys.argv.pop(1) if sys.argv[1:] else "--help"
    if name in SCRIPTS:
        module = f"bench.{SCRIPTS[name].parent.name}.{name}"
        runpy.run_module(module, run_name="__main__", alter_sys=True)
    elif name in ("-h", "--help"):
        print(listing())
    else:
        sys.exit(f"There is no benchmark {name!r}.\n{listing()}")
