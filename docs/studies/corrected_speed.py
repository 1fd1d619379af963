"""Time the corrected estimator beside spreg, and measure its memory on a million units."""

import contextlib
import io
import resource
import subprocess
import sys
import time
import warnings

import corrected_designs as designs
import numpy as np
import pandas as pd
from manual import arguments, publish
from scipy import sparse

from sm_nagmm import SARNAGMM, UncertaintySet


def beside_spreg(n: int = 100_000, repeats: int = 15) -> tuple[float, float]:
    """Return the least CPU time of each, from a formula and a ready W to the printed summary."""
    import spreg
    from libpysal.weights import WSP

    rng, links = np.random.default_rng(0), designs.paper(n)[0]
    data = designs.outcome(links, rng)
    w = WSP(sparse.csr_matrix(designs.thin(links, 0.3, rng))).to_W(silence_warnings=True)
    w.transform = "r"
    y, x = data[["y"]].to_numpy(), data[["x1", "x2"]].to_numpy()
    works = (
        lambda: str(SARNAGMM.from_formula(designs.FORMULA, data, w=w).fit_corrected(0.3).summary()),
        lambda: spreg.GM_Lag(y, x, w=w, w_lags=2).summary,
    )
    times = np.zeros((repeats, 2))
    for repeat, which in np.ndindex(times.shape):
        start = time.process_time()
        with contextlib.redirect_stdout(io.StringIO()):
            works[which]()
        times[repeat, which] = time.process_time() - start
    return tuple(times.min(axis=0))


def million(n: int = 1_000_000, size: int = 10_000) -> None:
    """Print the seconds and the peak gigabytes of the hardest case, on five links a unit."""
    rng = np.random.default_rng(0)

    def random_links(count: int) -> sparse.csr_array:
        focal = np.arange(n).repeat(count)
        neighbor = focal - focal % size + (focal + rng.integers(1, size, len(focal))) % size
        return designs.binary(sparse.csr_array((np.ones(len(focal)), (focal, neighbor)), (n, n)))

    links = random_links(5)
    data = designs.outcome(links, rng).assign(group=np.arange(n) // size)
    w = designs.binary(designs.thin(links, 0.2, rng) + random_links(1))
    del links
    start = time.process_time()
    model = SARNAGMM.from_formula(
        designs.FORMULA, data, w=w, absorb="group", uncertainty=UncertaintySet.groups(data["group"])
    )
    str(model.fit_corrected(0.2, 1 / size).summary())
    print(time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20)


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--million", action="store_true", help="run only the large case")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    if args.million:
        return million()
    # A fresh process, so that the peak is this case's own.
    seconds, peak = map(
        float, subprocess.check_output([sys.executable, __file__, "--million"]).split()
    )
    ours, theirs = beside_spreg()
    rows = [
        ("100,000 units, links missing", f"{1e3 * ours:.0f} ms"),
        ("spreg's `GM_Lag(w_lags=2)` on the same", f"{1e3 * theirs:.0f} ms"),
        (
            "a million units, 5 million links, false links and effects in groups of 10,000",
            f"{seconds:.0f} s, and {peak:.1f} GB for the whole process",
        ),
    ]
    table = pd.DataFrame(rows, columns=["from the formula to the summary", "CPU time"])
    return publish("correction.md", "speed", table, args.dry_run)


if __name__ == "__main__":
    main()
