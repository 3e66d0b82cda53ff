"""How the time to read a table grows with its width. Ten times the columns should take ten times.

python -m benchmarks.tables
"""

import tempfile
from pathlib import Path
from time import process_time

import numpy as np

from symopt.data import load, read_array, stream_table

WIDTHS = (2_000, 20_000)
ROWS = 10


def in_chunks(path):
    with stream_table(path) as table:
        return [chunk.numbers(table.names) for chunk in table]


READERS = {
    "as one matrix": read_array,
    "by column": lambda path: list(load(path).values()),
    "in chunks": in_chunks,
}


def seconds(reader, path):
    began = process_time()
    reader(path)
    return process_time() - began


def main():
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{width}.csv") for width in WIDTHS]
        for path, width in zip(paths, WIDTHS, strict=True):
            header = ",".join(f"c{j}" for j in range(width))
            numbers = np.random.default_rng(0).random((ROWS, width))
            np.savetxt(path, numbers, "%.6f", ",", header=header, comments="")
        print(f"{ROWS} rows of {WIDTHS[0]:,} and of {WIDTHS[1]:,} columns, in seconds of CPU")
        for name, reader in READERS.items():
            narrow, wide = (min(seconds(reader, path) for _ in range(3)) for path in paths)
            print(f"{name:14} {narrow:6.3f} {wide:6.3f}   ratio {wide / narrow:.1f}")


if __name__ == "__main__":
    main()
