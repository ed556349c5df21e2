"""The result of a projection, as users hold it."""

from emulant.decisions.findings import Projected
from emulant.study.result import Result


class Projection(Result[Projected]):
    """Outputs under each scenario, and the choice between them.

    Attributes
    ----------
    draws : pandas.DataFrame
        A row for each draw and scenario, with its parameters and outputs.
    intervals : pandas.DataFrame
        For each scenario and output: `mean`, `low` and `high` (95%), and the same three of its
        `difference` from the first scenario.
    comparison : pandas.DataFrame or None
        Given a cost and an effect: each scenario's mean `cost` and `effect`, its `standing`, its
        incremental ratio `icer`, and, given `willingness`, its `net_benefit` and `chance_best`.
    acceptability : pandas.DataFrame or None
        By `willingness`, each scenario's chance of being best, and `evpi`.
    information : pandas.DataFrame or None
        At `willingness`, the expected `value` of learning everything (the first row), each
        parameter, or each group.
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
        self.draws, self.intervals = found.draws, found.intervals
        self.comparison = decision.comparison if decision else None
        self.acceptability = decision.acceptability if decision else None
        self.information = decision.information if decision else None
