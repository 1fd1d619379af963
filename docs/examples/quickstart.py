"""Crime in Columbus, Ohio: how much does the spillover rest on the contiguity weights?"""

import geopandas
from libpysal.examples import get_path

from sm_nagmm import SARNAGMM

data = geopandas.read_file(get_path("columbus.shp"))
model = SARNAGMM.from_formula("CRIME ~ INC + HOVAL", data, w=get_path("columbus.gal"), ids="POLYID")
results = model.fit()
print(results.summary(), end="\n\n")

path = results.rho_path()
print(path.summary())
path.plot().savefig("rho_path.png", dpi=110)

# The other question: what is alpha if a given share of the true links is missing?
corrected = model.error_path()
print(f"\n{corrected.summary()}")
corrected.plot().savefig("error_path.png", dpi=110)
print("\nThe plots are in rho_path.png and error_path.png.")
