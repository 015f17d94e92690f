"""Hand results to stargazer."""

from netpanel._messages import import_extra


def teach_stargazer(results_class: type) -> None:
    import_extra("stargazer.stargazer", "stargazer")
    from netpanel.output.interop.stargazer_column import column  # needs stargazer

    import_extra("stargazer.translators", "stargazer").register_class(results_class, column)
