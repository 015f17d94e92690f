"""Run at 111f86f, from its root: the numbers that the changelog's upgrade step must give."""

import gzip
import json
import sys
import warnings

import netpanel
from tests.options import OPTIONS, case, joined


def numbers(fit, **how):
    effects = fit.effects("long", **how)
    bounds = effects.conf_int().drop("post", errors="ignore")
    parts = fit.tidy().iloc[:, 1:], fit.links[["coef", "std_err"]], bounds
    return [part.to_numpy(dtype=float).ravel().tolist() for part in (*parts, effects.multiplier)]


def small_case(names):
    model, how, _ = case(joined(*names), 12, 40, slopes={"x1": 1.0, "x2": -1.0})
    return model, how | ({"reps": 3} if "reps" in how else {})


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    found = {}
    for names in [(name, "lag(y)") for name in OPTIONS if name != "lag(y)"]:
        try:
            model, how = small_case(names)
            found[" & ".join(names)] = numbers(model.fit(**how))
        except netpanel.NetPanelError:
            continue
    with gzip.open(sys.argv[1], "wt") as file:
        json.dump(found, file)
