"""Crime in Columbus, Ohio: how much does the spillover rest on the contiguity weights?"""

import geopandas
from libpysal.examples import get_path

from sm_nagmm import SARNAGMM

data = geopandas.read_file(get_path("columbus.shp"))
model = SARNAGMM.from_formula("CRIME ~ INC + HOVAL", data, w=get_path("columbus.gal"), ids="POLYID")
results = model.fit()
print(results.summary_frame().round(3))

path = results.rho_path()
path.plot().savefig("rho_path.png", dpi=110)
alphas = path.params["W_CRIME"]
print()
print("The spillover, alpha, is the coefficient on W_CRIME.")
print(f"If the weights are exact (2SLS), it is {results.naive.alpha:.3f}.")
print(f"If doubtful links may change at the default penalty, it is {results.alpha:.3f}.")
print(f"Over all penalties it runs from {alphas.min():.3f} to {alphas.max():.3f}.")
print("That path is drawn in rho_path.png. For the full table, print results.summary().")
