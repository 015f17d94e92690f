import maketables
import statsmodels.formula.api as smf

import netpanel
from tests.helpers import as_published, model_of


def test_etable_shows_the_network_and_no_absent_rho(data, fit):
    netpanel.register_maketables()
    fits = [smf.ols("y ~ x1 + x2", data).fit(), as_published(model_of(data), links=[]), fit]
    frame = maketables.ETable(fits).df.droplevel(0)
    assert frame.loc["Links"].tolist()[1:] == ["0", str(len(fit.links))]
    assert [bool(cell) for cell in frame.loc["rho_reinforcing"]] == [False, False, True]
    chosen = maketables.ETable([fit], model_stats=["density_pct"]).df.droplevel(0)
    assert (
        abs(float(chosen.loc["Density (percent)"].item()) - fit.network_stats["density_pct"]) < 0.01
    )
