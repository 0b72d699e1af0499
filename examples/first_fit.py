"""Fit a simulated campaign, then read, draw, save and reload the result.

Usage: python examples/first_fit.py [FOLDER]
"""

import sys
from pathlib import Path

import pixonbayes as pb

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "pixonbayes-example")

# With your own data: continuum = pb.read_light_curve("continuum.txt"), and so on.
simulation = pb.simulate("tail", snr=50, cadence=(1, 2), seed=3)
result = pb.fit(simulation.continuum, simulation.line, lags=(0, 60), step=2, seed=1)
print(result)

centroid = result.lag["centroid"]
print(f"The true centroid is {simulation.centroid:.1f} d.")
print(f"Its 95% interval is {centroid.lower95:.1f} to {centroid.upper95:.1f} d.")

result.save(folder, overwrite=True)
pb.load(folder).plot_bands(truth=simulation.truth).savefig(folder / "bands.pdf")
