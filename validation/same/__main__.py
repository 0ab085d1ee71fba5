"""Run each case at a commit and in the working tree, and fail if any byte or warning differs."""

import argparse
import sys
from pathlib import Path

from operating_models.common.kernel_cache import cache_root
from validation.same import cases
from validation.same.compare import ROOT, check_out, differences, emptied, record, refusal

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("base", help="the commit to compare with")
parser.add_argument("files", nargs="*", type=Path, help="further study or fit files")
parser.add_argument("--only", default="", help="run only the cases whose names have this text")
arguments = parser.parse_args()

folder = cache_root() / "same"
files = cases.write(emptied(folder / "cases"))
files |= {str(file): file.absolute() for file in arguments.files}
files = {name: file for name, file in files.items() if arguments.only in name}
before = record(check_out(arguments.base, folder / "commits"), files, folder / "results")
after = record(ROOT, files, folder / "results")

failed = 0
for name in files:
    found = list(differences(before[name], after[name]))
    if not found and (cause := refusal(after[name])):
        found = [f"did not run: {cause}"]
    if found:
        failed += 1
        print(name, *found, sep="\n  ")
print(f"{len(files) - failed} of {len(files)} cases are the same as at {arguments.base}.")
sys.exit(1 if failed or not files else 0)
