"""The result of a projection, as users hold it."""

from emulant.decisions.findings import Projected
from emulant.study.result import Result


class Projection(Result[Projected]):
    """Outputs under each scenario, and the choice between them.

    A figure's Monte Carlo error is in the column of its name and `_se`, or in `se`. The tables from
    `comparison` on are None without a cost and an effect, and those from `information` on without
    a `willingness` too.

    Attributes
    ----------
    draws : pandas.DataFrame
        A row for each draw and scenario, with its parameters and outputs. Plain averages of it
        agree with the tables below to within their own, larger, errors.
    intervals : pandas.DataFrame
        For each scenario and output: `mean`, `low` and `high` (95%), and the same three of its
        `difference` from the first scenario.
    forecasts : pandas.DataFrame or None
        For each scenario, series and `time`: the `mean`, and quantiles from `2.5%` to `97.5%`.
    comparison : pandas.DataFrame or None
        Each scenario's mean `cost` and `effect`, its `standing`, its ICER in `icer`, and, given
        `willingness`, its `net_benefit`, `chance_best` and `expected_loss`.
    curves : pandas.DataFrame or None
        By `willingness` and scenario: `chance_best`, `expected_loss`, and whether it is `optimal`.
        The optimal rows are the acceptability frontier.
    acceptability : pandas.DataFrame or None
        The same chances with a column for each scenario, and `evpi`.
    information_curves : pandas.DataFrame or None
        `information` over a range of `willingness`.
    psa : dict or None
        "costs" and "effects", with a column for each scenario, and "parameters". Each has a row for
        each draw, as R's BCEA, dampack and voi take them.
    information : pandas.DataFrame or None
        The `value` of learning everything (the EVPI, in the first row), and each parameter or group
        (its EVPPI); and given a `population`, its `population_value`. A value that cannot be
        estimated is blank, and a column of `notes` then says why.
    sample_information : pandas.DataFrame or None
        The same (the EVSI) for each of the `studies`, at each `size`.
    tornado : pandas.DataFrame or None
        The best scenario's lead in net benefit over the best of the rest: `at_low`, over
        `rival_low`, where a parameter is in its lowest tenth, up to `low`; and likewise `at_high`.
    runs : pandas.DataFrame
        Every run in the study, as in runs.csv.
    summary : dict
        As in summary.json. Printing the result gives its "answer".

    References
    ----------
    .. [1] Strong, Oakley and Brennan (2014), Estimating multiparameter partial expected value of
       perfect information from a probabilistic sensitivity analysis sample, Medical Decision
       Making 34(3).

    Examples
    --------
    >>> parameters = {"price": [0, 10], "doses": {"value": 1}}
    >>> scenarios = {"one": {}, "three": {"doses": 3}}
    >>> bill = lambda p: {"cost": p["price"] * p["doses"]}
    >>> found = emulant.project(bill, parameters, scenarios=scenarios)
    >>> found.intervals["difference"].round().tolist()
    [0.0, 10.0]
    """

    def _expose(self, found: Projected) -> None:
        decision = found.decision
        self.draws, self.intervals, self.forecasts = found.draws, found.intervals, found.forecasts
        self.comparison = decision and decision.comparison
        self.curves = decision and decision.curves
        self.acceptability = decision and decision.acceptability
        self.information_curves = decision and decision.information_curves
        self.psa = found.psa
        self.information = decision and decision.information
        self.sample_information = decision and decision.sample_information
        self.tornado = decision and decision.tornado
