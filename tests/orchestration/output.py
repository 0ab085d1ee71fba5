"""What is printed whatever the speed of the machine."""

import re

_PROGRESS = re.compile(r".* \(\d+ s\)|Simulating [\d,]+ replicates: \d+%(, about \d+ s left)?")


def besides_progress(text):
    return [line for line in text.splitlines() if not _PROGRESS.fullmatch(line)]
