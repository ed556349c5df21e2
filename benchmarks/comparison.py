"""The one-screen comparison, drawn from the other tables of docs/benchmarks.md."""

import pandas as pd
from common import cell, table
from run import PAGE, PART


def tables(part):
    """Each of a part's tables, by its first column, with numbers where a column has only those."""
    (block,) = (each[0] for each in PART.finditer(PAGE.read_text("utf-8")) if each[1] == part)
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


def span(values):
    return f"{cell(min(values))} to {cell(max(values))}"


def rows():
    ours, peers = tables("verified accuracy")[0], tables("verified peers")[0]
    coupled = ours.loc[peers.index]
    yield (
        "[Posteriors of 27 and 48 coupled parameters](#verified-posteriors)",
        "Largest error of a mean, in sds, within 600 runs",
        span(coupled["Shift: median"]),
        f"ES-MDA: {span(peers.iloc[:, 0])}",
    )
    (abc,) = tables("posteriors pyabc")
    ours, best = abc.loc["Emulant"], abc.loc["pyABC"].nsmallest(1, "C2ST").iloc[0]
    yield (
        "[Posterior of a stochastic epidemic](#beside-pyvbmc-and-pyabc)",
        "C2ST; 0.5 is perfect",
        f"{cell(ours.C2ST)} in {ours.Runs:,.0f} runs",
        f"pyABC: {cell(best.C2ST)} in {best.Runs:,.0f}",
    )
    (vbmc,) = tables("posteriors pyvbmc")
    yield (
        "[Posterior of predators and prey](#beside-pyvbmc-and-pyabc)",
        "C2ST in 120 runs",
        span(vbmc.iloc[:, 0]),
        f"PyVBMC: {span(vbmc.iloc[:, 1])}",
    )
    scores = tables("posteriors published")[0]["Mean C2ST"]
    yield (
        "[Six published inference tasks](#the-simulation-based-inference-benchmark)",
        "C2ST in 1,000 runs",
        ", ".join(f"{each:.2f}" for each in scores),
        "The best published: 0.53, 0.62, 0.56, 0.58, 0.57, 0.88",
    )
    seirs = tables("history_matching seirs")[0].loc["3 waves of 45"]
    yield (
        "[History matching an epidemic](#seirs)",
        "Yield and retention in 135 runs",
        f"{seirs['yield, median']:.1%} and {seirs['retention, median']:.1%}",
        "hmer has not been run",
    )
    (accuracy,) = tables("accuracy")
    het, sklearn = (span(1 / accuracy[f"÷ {peer}'s"]) for peer in ("hetGPy", "scikit-learn"))
    yield (
        "[Emulating seven tables](#against-other-models)",
        "Error, as a multiple of ours",
        "1",
        f"hetGPy: {het}; scikit-learn: {sklearn}",
    )
    seconds = tables("speed fit")[0]["seconds"]
    yield (
        "[Fitting 500 runs of 22 inputs](#speed)",
        "Seconds",
        cell(seconds["Emulant, automatic"]),
        "; ".join(f"{peer}: {cell(seconds[peer])}" for peer in ("scikit-learn", "hetGPy")),
    )
    gaps = tables("screening morris")[1]["largest difference"]
    yield (
        "[Sobol indices of a test function](#screening-and-sensitivity)",
        "Runs",
        f"200, to within {cell(gaps.iloc[1])} of the peer",
        "SALib: 131,072",
    )
    ours, optuna = (tables(f"optimisation {part}")[0].iloc[0] for part in ("eleven", "optuna"))
    yield (
        "[Best fit of a cancer model](#optimisation)",
        "Median loss",
        f"{ours.loss.split()[0]} in {ours.runs:.0f} runs",
        f"Optuna's GP: {optuna.loss.split()[0]} in {optuna.runs:.0f}",
    )
    runs = tables("fits")[0].set_index("method").iloc[:, 0]
    yield (
        "[Three least-squares fits](#fits-to-about-fifty-data)",
        "Median runs",
        span(runs["Emulant"]),
        f"DFO-LS: {span(runs['DFO-LS'])}",
    )
    cohort = tables("decisions")[0].loc["cohort"]
    yield (
        "[EVPI of a cohort model](#decisions)",
        "Error, from 200 draws",
        cohort["error of the EVPI"],
        f"A plain average of them: {cohort['of a plain average']}",
    )


if __name__ == "__main__":
    table(dict(zip(("Job", "Measure", "Emulant", "Others"), row, strict=True)) for row in rows())
