"""Tell infalling gas from orbiting gas with a velocity-delay map.

Usage: python examples/velocity_map.py [FOLDER]
"""

import sys
from pathlib import Path

import pixonbayes as pb

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "pixonbayes-example-map")

simulation = pb.simulate("inflow", span=160, cadence=(1, 3), bins=8, seed=2)
result = pb.fit2d(simulation.continuum, simulation.line, lags=(0, 48), step=4)

difference = result.blue_minus_red
print(f"Blue minus red: {difference.lower95:.1f} to {difference.upper95:.1f} d at 95%.")
print(f"The red wing answers after {result.between(1500, 5000).centroid.median:.1f} d.")

result.save(folder, overwrite=True)
result.plot_map().savefig(folder / "map.png")
