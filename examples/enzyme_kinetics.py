"""Michaelis-Menten constants of three enzymes, with errors. The table is synthetic."""

from pathlib import Path

import symopt

TABLE = Path(__file__).parent / "data" / "synthetic_kinetics.csv"

fits = symopt.fit("rate ~ V*s/(K + s)", TABLE, sigma="sd", by="enzyme")
print(fits)

wild = fits["wild type"]
low, high = wild.confidence(0.99)["K"]
print(f"\nWild type: K lies from {low:.2f} to {high:.2f}, at an estimated 99% confidence.")

low, high = wild.band({"s": 3.0})
print(f"At s = 3 its rate is {wild.predict({'s': 3.0}):.2f} (95%: {low:.2f} to {high:.2f}).")
