"""Store what every pair of options gives, or compare with what was stored: for refactoring."""

import argparse
import difflib
import itertools
import pickle
import re
import warnings
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

import netpanel
from tests.options import OPTIONS, case, joined

PARTS = {
    "tidy": lambda fit: fit.tidy().set_index("term"),
    "adjacency": lambda fit: fit.adjacency,
    "resid": lambda fit: fit.resid,
    "effects": lambda fit: fit.effects("long").conf_int(),
    "multiplier": lambda fit: fit.effects().multiplier,
    "summary": lambda fit: str(fit.summary()),
    "compare": lambda fit: str(netpanel.compare([fit], held_out=True)),
    "covariance": lambda fit: fit.with_covariance("driscoll-kraay", 2).bse,
    "responses": lambda fit: fit.impulse_response(0, 2, reps=9, seed=0).upper,
    "stability": lambda fit: fit.stability(2, 0),
    "unit": lambda fit: fit.unit(1).params,
    "params": lambda fit: fit.unit_params,
    "diagnostics": lambda fit: fit.diagnostics,
    "measures": lambda fit: fit.fit_measures,
    "predict": lambda fit: fit.predict(),
    "transmitters": lambda fit: fit.effects().transmitters,
    "connectedness": lambda fit: fit.connectedness().matrix,
    "slopes": lambda fit: np.array(fit.slope_test().stat),
    "what if": lambda fit: fit.counterfactual(changed(fit, "x1 = x1 + (unit == 1)")),
    "forecast": lambda fit: fit.forecast(changed(fit, "period = period + 50"), steps=2),
    "stored": lambda fit: pickle.loads(pickle.dumps(fit)).bse,
    **{
        name: lambda fit, name=name: str(fit.table(name))
        for name in (
            "notes",
            "links",
            "first_stage",
            "spillover",
            "influence",
            "effects",
            "event study",
        )
    },
}


def changed(fit, how):
    frame, rows = fit.model._inputs.frame, fit.model._inputs.rows
    return frame.assign(unit=rows.unit, period=rows.period).reset_index(drop=True).eval(how)


def outcome(function, *args):
    try:
        value = function(*args)
    except netpanel.NetPanelError as error:
        return f"{type(error).__name__}: {error}"
    return value.to_numpy(dtype=float) if hasattr(value, "to_numpy") else value


def numbers(names):
    def fitted():
        model, how, _ = case(joined(*names), 15, 50, slopes={"x1": 1.0, "x2": -1.0})
        return model.fit(**how | ({"reps": 3} if "reps" in how else {}))

    warnings.simplefilter("ignore")
    if isinstance(fit := outcome(fitted), str):
        return {"refused": fit}
    return {name: outcome(part, fit) for name, part in PARTS.items()}


def same(old, new):
    if isinstance(old, np.ndarray) and isinstance(new, np.ndarray):
        return old.shape == new.shape and np.allclose(old, new, 1e-7, 1e-9, equal_nan=True)
    return type(old) is type(new) and old == new


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="written if it does not exist")
    parser.add_argument("--every", type=int, default=1, help="take only one pair in so many")
    file, every = vars(parser.parse_args()).values()
    cases = [c for c in itertools.combinations_with_replacement(OPTIONS, 2) if joined(*c)]
    cases = [c for k, c in enumerate(cases) if c[0] == c[1] or not k % every]
    found = dict(zip(cases, Parallel(-1)(map(delayed(numbers), cases)), strict=True))
    if not file.exists():
        file.write_bytes(pickle.dumps(found))
        print(f"Stored {len(found)} cases.")
        return
    stored = pickle.loads(file.read_bytes())
    for names in stored.keys() & found.keys():
        old, new = stored[names], found[names]
        for part in (k for k in old | new if not same(old.get(k), new.get(k))):
            before, after = (re.findall(r"[^\s=]+", str(c.get(part))[:9000]) for c in (old, new))
            words = [w for w in difflib.ndiff(before, after) if w[0] in "+-" and w[2] != "["]
            print(names, part, " ".join(words[:40]), sep=" | ")


if __name__ == "__main__":
    main()
