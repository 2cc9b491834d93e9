"""Rates found by brute force, independently of this package.

h = g = σh = σg = 1 and relay_snr_db = snr_db + 10. x1 and x2 hold to about 1e-3, the last four
columns to about 5e-4, and the rest to the digits shown.
"""

import csv
from pathlib import Path

with Path(__file__).with_suffix(".csv").open() as table:
    REFERENCE = [{key: float(text) for key, text in row.items()} for row in csv.DictReader(table)]
for row in REFERENCE:
    row["order"] = int(row["order"])
