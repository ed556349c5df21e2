"""The manual's headline figures, drawn from the tables of results/."""

import pandas as pd
from common import cell, table
from run import parts


def tables(part):
    """Each of a part's tables, by its first column, with numbers where a column has only those."""
    _, block = parts()[part]
    found = []
    for text in block.split("\n\n"):
        if text.startswith("|"):
            head, _, *rows = (
                [c.strip() for c in line[1:-1].split("|")] for line in text.splitlines()
            )
            frame = pd.DataFrame(rows, columns=head).set_index(head[0])
            for name, column in frame.items():
                numbers = pd.to_numeric(column.str.replace(",", ""), errors="coerce")
                frame[name] = numbers if numbers.notna().all() else column
            found.append(frame)
    return found


def span(values, form=cell):
    return " to ".join(dict.fromkeys(map(form, (min(values), max(values)))))


def percent(share):
    return f"{share:.0%}"


def likelihood():
    ours, peers = tables("verified accuracy")[0], tables("verified peers")[0]
    for name, problem in (
        ("lynx_hare", "Stan's lynx and hare, on real counts: 8 parameters"),
        ("hymod", "The rainfall–runoff model HYMOD, on real flows: 7 parameters"),
    ):
        row = ours.loc[name]
        found = f"{cell(row.Worst)} in {row.Runs} runs; {row.Verified} verified"
        yield problem, "Shift, on the worst seed", found, "", "verified accuracy"
    yield (
        "Two stand-ins, with 27 and 48 coupled parameters",
        "Median shift, within 600 runs",
        span(ours.loc[peers.index, "Shift: median"]),
        f"An ensemble smoother: {span(peers.iloc[:, 0])}",
        "verified peers",
    )
    (vbmc,) = tables("posteriors pyvbmc")
    yield (
        "Predators and prey, with synthetic data",
        "Classifier's accuracy, after 120 runs",
        span(vbmc.iloc[:, 0], percent),
        f"PyVBMC: {span(vbmc.iloc[:, 1], percent)}",
        "posteriors pyvbmc",
    )


def synthetic_likelihood():
    scores = tables("posteriors published")[0]["Mean C2ST"]
    yield (
        "Six tasks of the simulation-based inference benchmark",
        "Classifier's accuracy, after 1,000 runs",
        ", ".join(map(percent, scores)),
        "The best published: 53%, 62%, 56%, 58%, 57%, 88%",
        "posteriors published",
    )
    (abc,) = tables("posteriors pyabc")
    ours, best = abc.loc["Emulant"], abc.loc["pyABC"].nsmallest(1, "C2ST").iloc[0]
    yield (
        "That benchmark's epidemic",
        "Classifier's accuracy",
        f"{percent(ours.C2ST)} in {ours.Runs:,.0f} runs",
        f"pyABC: {percent(best.C2ST)} in {best.Runs:,.0f}",
        "posteriors pyabc",
    )


def history_matching():
    seirs = tables("history_matching seirs")[0].loc["3 waves of 45"]
    yield (
        "The epidemic of hmer's tutorial: 9 parameters",
        "Median yield and retention, after 135 runs",
        f"{seirs['yield, median']:.1%} and {seirs['retention, median']:.1%}",
        "hmer has not been run",
        "history_matching seirs",
    )
    (many,) = tables("many_inputs")
    for count in (36, 96):
        own = many.loc[[f"{count}, coupled"]]
        yield (
            f"A stand-in with {count} coupled parameters",
            f"Yield and retention, after {own.runs.max():,} runs",
            f"{span(own['yield'], percent)} and {span(own.retention, percent)}",
            "",
            "many_inputs",
        )
    (hiv,) = tables("hiv")
    hiv = hiv.loc[["100000"]]
    kept = [int(a) / int(b) for a, b in hiv["true matches kept"].str.split(" of ")]
    yield (
        "A stand-in for HIV: 22 parameters and 18 noisy targets",
        "Yield and retention, after 100,000 runs",
        f"{span(hiv['yield'], percent)} and {span(kept, percent)}",
        "Andrianakis et al., on their own model: a yield of 65%, in over 300,000",
        "hiv",
    )


def emulators():
    (accuracy,) = tables("accuracy")
    het, sklearn = (span(1 / accuracy[f"÷ {peer}'s"]) for peer in ("hetGPy", "scikit-learn"))
    yield (
        "Emulating seven tables, three of them real",
        "Held-out error, as a multiple of ours",
        "1",
        f"hetGPy: {het}; scikit-learn: {sklearn}",
        "accuracy",
    )
    seconds = tables("speed fit")[0]["seconds"]
    yield (
        "Fitting 500 runs of 22 inputs",
        "Seconds",
        cell(seconds["Emulant, automatic"]),
        "; ".join(f"{peer}: {cell(seconds[peer])}" for peer in ("scikit-learn", "hetGPy")),
        "speed fit",
    )
    gaps = tables("screening morris")[1]["largest difference"]
    yield (
        "Sobol indices of Ishigami's function",
        "Runs",
        f"200, to within {cell(gaps.iloc[1])} of the peer",
        "SALib: 131,072",
        "screening morris",
    )


def optima_and_decisions():
    ours, optuna = (tables(f"optimisation {part}")[0].iloc[0] for part in ("eleven", "optuna"))
    yield (
        "The best fit of a stand-in for lung cancer: 11 parameters",
        "Median loss",
        f"{ours.loss.split()[0]} in {ours.runs:.0f} runs",
        f"Optuna's GP: {optuna.loss.split()[0]} in {optuna.runs:.0f}",
        "optimisation eleven",
    )
    runs = tables("fits")[0].set_index("method").iloc[:, 0]
    yield (
        "Three least-squares fits",
        "Median runs to within 1 of the least χ²",
        span(runs["Emulant"]),
        f"DFO-LS: {span(runs['DFO-LS'])}",
        "fits",
    )
    cohort = tables("decisions")[0].loc["cohort"]
    yield (
        "The value of perfect information, in a stand-in cohort model",
        "Error, from 200 draws",
        cohort["error of the EVPI"],
        f"A plain average of them: {cohort['of a plain average']}",
        "decisions",
    )


if __name__ == "__main__":
    jobs = likelihood, synthetic_likelihood, history_matching, emulators, optima_and_decisions
    table(
        dict(zip(("Problem", "Measure", "Emulant", "Others"), cells, strict=True))
        | {"Script": f"`{script}`"}
        for job in jobs
        for *cells, script in job()
    )
