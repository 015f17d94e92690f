import subprocess
import sys

import numpy as np

import netpanel


def run(*arguments):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=True)
    assert done.stderr == ""
    return done.stdout


def test_importing_loads_no_extra():
    loaded = set(run("-c", "import sys, netpanel; print(*sys.modules)").split())
    extras = {"matplotlib", "networkx", "libpysal", "stargazer", "dask", "distributed", "polars"}
    extras |= {"scipy.stats", "linearmodels", "statsmodels", "numba"}
    assert "netpanel" in loaded
    assert not loaded & extras


def test_the_example_prints_its_summary_and_effects():
    output = run("-m", "netpanel")
    assert all(layer in output for layer in ("rho_spatial", "ARG", "rho_global", "with the rest"))


def test_every_public_name_is_documented():
    for name in set(netpanel.__all__) - {"__version__"}:
        public = getattr(netpanel, name)
        members = [key for key in vars(public) if key[0] != "_"] if isinstance(public, type) else []
        fields = getattr(public, "__dataclass_fields__", ())
        assert public.__doc__, name
        assert all(getattr(public, key).__doc__ for key in members if key not in fields), name


def test_the_penn_world_table_is_whole():
    pwt = netpanel.datasets.load_pwt()
    assert list(pwt) == ["isocode", "country", "year", "rgdpna", "rnna", "emp", "hc", "pop"]
    assert (len(pwt), pwt["isocode"].nunique()) == (182 * 68, 182)
    assert (pwt["year"].min(), pwt["year"].max()) == (1950, 2017)


def test_the_oecd_panel_holds_growth_rates_in_percent():
    growth, pwt = netpanel.datasets.load_oecd_growth(), netpanel.datasets.load_pwt()
    assert list(growth) == ["country", "year", "gdp", "capital", "employment"]
    assert (len(growth), growth["year"].min(), growth.isna().sum().sum()) == (25 * 66, 1952, 0)
    levels = pwt.query("isocode == 'USA' and year >= 1951")[["rgdpna", "rnna", "emp"]]
    expected = 100 * np.diff(np.log(levels), axis=0)
    np.testing.assert_allclose(growth.query("country == 'USA'").iloc[:, 2:], expected)


def test_no_folder_imports_from_a_later_one():
    assert "0 broken" in run("-c", "from importlinter.cli import lint_imports; lint_imports()")
