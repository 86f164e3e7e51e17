"""Draws the simulated figures of the five publications: python sweeps/figures/draw.py FOLDER [MODEL...]"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import xarray
from matplotlib.figure import Figure

import fastsim
from fastsim import plot

Figures = Iterator[tuple[str, Figure]]


def run(name: str) -> xarray.Dataset:
    return fastsim.Sweep.from_file(Path(__file__).parent / f"{name}.toml").run()


def cases(result: xarray.Dataset, figure: str) -> dict[str, list[str]]:
    return {"figure": [case for case in result["figure"].values if figure in case]}


def peer_pressure() -> Figures:
    result = run("peer_pressure")
    yield "fig2", plot(result, select=cases(result, "fig2"), panels="figure")
    for figure in ("fig3", "fig4"):
        yield figure, plot(result, "O", select=cases(result, figure))


def workout() -> Figures:
    yield "fig6", plot(run("workout"), panels="figure")
    yield "fig7", plot(run("workout_rates"), "O", panels="figure")


def adolescent() -> Figures:
    result = run("adolescent")
    for figure in ("fig2", "fig3"):
        chosen = cases(result, figure)
        yield figure, plot(result, ["W", "O"], select=chosen, x="year", panels="figure")
        # The paper's forecasts for 2025 appear after 14 months, not 14 years.
        early = chosen | {"time": slice(0, 14)}
        yield f"{figure}_to_time_14", plot(result, ["W", "O"], select=early, panels="figure")


def obesity_epidemic() -> Figures:
    result, defaults = run("obesity_epidemic"), fastsim.load_model("obesity_epidemic").parameters
    for varied in result["status"].dims:
        others = {name: defaults[name] for name in result["status"].dims if name != varied}
        yield f"fig2_{varied}", plot(result, select=others)


def body_image() -> Figures:
    result = run("body_image")
    normal, heavy = (1 - result["heavy"]) * result["H"], result["heavy"] * result["H"]
    shares = {
        "fig2": {state: result[state] / result["H"] for state in fastsim.load_model("body_image").states},
        "fig3a": {"normal weight": 1 - result["heavy"], "overweight or obese": result["heavy"]},
        "fig3b": {
            "abnormal eating, of normal weight": result["AEn"] / normal,
            "abnormal eating, of overweight or obese": (result["AEw"] + result["AEb"]) / heavy,
        },
    }
    for figure, series in shares.items():
        percent = {
            name: (100 * each).drop_attrs(deep=False).assign_attrs(units="%") for name, each in series.items()
        }
        yield figure, plot(result.assign(percent), list(percent), x="year")


def turkey() -> Figures:
    result = run("turkey")
    prevalence = ["Obesity_Prevalence_Adult", "Overweight_Prevalence_Adult"]
    relative = [f"Relative_Reinforcing_Value_of_{food}_Food_Normal" for food in ("HED", "LED")]
    absolute = [f"Reinforcing_Value_of_{food}_Food" for food in ("HED", "LED")]
    # The comparison data are padded outside the years that they cover.
    data = {
        "NCD-RisC": result["lancet"].where((result["time"] >= 1975) & (result["time"] <= 2016)),
        "TurkStat": result["TSI_Historical"].where(result["TSI_Historical"] > 0),
        "both, of adults": sum(result[name] for name in prevalence),
    }
    result = result.assign({name: each.assign_attrs(units="%") for name, each in data.items()})
    baseline = {
        17: [*prevalence, "OWOB_Prevalence", *data],
        18: prevalence,
        19: ["OWOB_Prevalence"],
        20: [f"Body_Weight_{group}" for group in ("Normal_Weight", "Overweight", "Obese")],
        22: ["Average_EI_Men", "Average_EI_Women"],
        23: ["Perceived_HED_Food_Price_Level", "Perceived_LED_Food_Price_Level"],
        24: ["Investments_in_Food_Stores_and_Delivery_Services"],
        25: ["Investments_in_Food_Research_and_Development_Activities"],
        26: relative[:1],
        27: relative[1:],
        28: absolute,
        29: ["Reinforcing_Value_of_Health_Normal"],
        30: ["Physical_Activity_Level_PAL"],
    }
    for number, names in baseline.items():
        yield f"fig{number}", plot(result, names, select={"policy": "baseline", "time": slice(1970, 2050)})
    scenarios = {
        31: ("tax", ["Total_Food_Demand"]),
        32: ("tax", prevalence),
        33: ("activity", ["Physical_Activity_Level_PAL"]),
        34: ("activity", prevalence),
        35: ("activity", relative),
        36: ("tax_and_activity", prevalence),
        37: ("tax_and_activity", relative),
        38: ("substitute", prevalence),
        39: ("substitute", relative),
    }
    for number, (policy, names) in scenarios.items():
        yield f"fig{number}", plot(result, names, select={"policy": ["baseline", policy]})
    yield "scenarios", plot(result, prevalence)
    yield "sensitivity", plot(run("../turkey_sensitivity"), prevalence[0], select={"time": 2050})


def main() -> None:
    models = {
        each.__name__: each
        for each in (peer_pressure, workout, adolescent, obesity_epidemic, body_image, turkey)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="a new or empty folder for the pictures")
    parser.add_argument("model", nargs="*", help=f"any of {', '.join(models)}; default all")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.model if name not in models]:
        parser.error(f"there is no model '{unknown[0]}'. Choose from: {', '.join(models)}.")
    if arguments.folder.is_file() or any(arguments.folder.glob("*")):
        parser.error(f"{arguments.folder} is in use. Name a new or empty folder.")
    arguments.folder.mkdir(parents=True, exist_ok=True)
    for model in arguments.model or models:
        for name, figure in models[model]():
            figure.savefig(path := arguments.folder / f"{model}_{name}.png", dpi=100)
            print(path)


if __name__ == "__main__":
    main()
