"""The tour: the headline calls, offline. Run `python -m gpd_spassoc [folder]`."""

from __future__ import annotations

import argparse
from pathlib import Path

import pandas as pd

import gpd_spassoc
from gpd_spassoc._messages import require


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        prog="python -m gpd_spassoc", description="A short, offline tour."
    )
    parser.add_argument(
        "folder", nargs="?", default="spassoc-tour", type=Path, help="where to save the maps"
    )
    folder = parser.parse_args(arguments).folder

    print("1. From crimes to hot streets: count, test, rank and show.\n")
    print("   counts = crimes.spassoc.to_zones(streets)")
    print('   tested = counts.spassoc.scan("count", per="Length", overdispersion=True)')
    print("   tested.spassoc.regions()\n   tested.spassoc.plot()\n")
    crimes, streets = map(gpd_spassoc.datasets.load, ["geodanet_crimes", "geodanet_streets"])
    tested = crimes.spassoc.to_zones(streets).spassoc.scan(
        "count", per="Length", overdispersion=True
    )
    _show(tested.spassoc.regions(names="ID")[["observed", "expected", "p", "names"]].round(3))

    print("2. Which of Georgia's counties are unusually like, or unlike, their neighbours?\n")
    print('   georgia.spassoc.local_md(["PctPov", "PctBach", "PctBlack"], weights="rook")\n')
    counties = gpd_spassoc.datasets.load("georgia").spassoc.local_md(
        ["PctPov", "PctBach", "PctBlack"], weights="rook"
    )
    _show_counts(counties["md_label"])
    print("   The counties that differ most, by FIPS code:")
    _show(
        counties.nlargest(3, "md")
        .set_index("AreaKey")[["md", "md_p", "md_label", "md_driver"]]
        .round(4)
    )

    print("3. Where in North Carolina were sudden infant deaths far from the rate next door?\n")
    print(
        '   sids.spassoc.rates("SID74", per="BIR74").spassoc.local_outliers("SID74_standardized")\n'
    )
    rates = gpd_spassoc.datasets.load("sids").spassoc.rates("SID74", per="BIR74")
    deaths = rates.spassoc.local_outliers("SID74_standardized")
    _show(
        deaths.nlargest(3, "outlier")
        .set_index("NAME")[["SID74", "BIR74", "outlier", "outlier_q", "outlier_label"]]
        .round(3)
    )

    print("4. Which house moves travel together? (Simulated, with three planted corridors.)\n")
    print("   moves.flows.ava_oc(radius=4000)\n")
    moves = gpd_spassoc.datasets.house_moves().flows.ava_oc(radius=4000)
    _show_counts(moves["ava_label"])
    print("   The positive moves, joined into corridors (feet, and degrees from east):")
    _show(moves.flows.corridors(radius=4000).select_dtypes("number").round().astype(int))

    try:
        require("matplotlib", "plot").use("Agg")
    except ImportError as error:
        print(f"No maps were drawn. {error}")
        return
    folder.mkdir(parents=True, exist_ok=True)
    for name, title, ax in (
        ("scan", "Streets with more crimes than their length explains", tested.spassoc.plot()),
        (
            "local_md",
            "Poverty, degrees and race in Georgia: local Mahalanobis distance",
            counties.spassoc.plot(),
        ),
        ("local_outliers", "Sudden infant deaths: local outliers", deaths.spassoc.plot()),
        ("ava_oc", "Simulated house moves: AVA-OC at 4,000 ft", moves.flows.plot()),
    ):
        ax.set_title(title)
        ax.figure.savefig(folder / f"{name}.png", dpi=110, bbox_inches="tight")
        print(f"Saved {folder / name}.png")


def _show_counts(labels: pd.Series) -> None:
    counts = labels.value_counts(sort=False)
    print(
        "   " + ", ".join(f"{label}: {count:,}" for label, count in counts.iloc[:3].items()),
        end="\n\n",
    )


def _show(table: pd.DataFrame) -> None:
    print(
        "\n".join("   " + line for line in table.reset_index().to_string(index=False).splitlines()),
        end="\n\n",
    )


if __name__ == "__main__":
    main()
