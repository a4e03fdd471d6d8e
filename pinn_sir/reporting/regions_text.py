"""The fits of regions together in a few lines and a table."""

from pinn_sir.data.text import listing, plural
from pinn_sir.pinn.regions.fits import RegionFits
from pinn_sir.reporting.report import aligned

CAPTIONS = {
    "ranking": "The effective reproduction number on each region's last day, with its 90% band. The regions "
    "most likely to be growing come first. A hollow dot rests on the other regions and the prior.",
    "shared": "The factor by which transmission moves in all the regions that follow it, with its 90% band.",
    "reproduction": "Each region's effective reproduction number, in the same order, with its 90% band. "
    "Grey days rest on the other regions and the prior, since the region's own reports say little there.",
}


def regions_headline(fits: RegionFits) -> list[str]:
    ranking, dates = fits.ranking(), fits.shared()["date"]
    model, alone = next(iter(fits.values())).model.name, ranking["region"][~ranking["follows_shared"]]
    lines = [
        f"{fits.name}: {model} fitted to the counts of {plural(len(fits), 'region')} together, "
        f"{dates.iloc[0]:%Y-%m-%d} to {dates.iloc[-1]:%Y-%m-%d}",
        *fits.notes,
        *_common_notes(fits),
        f"Verification FAILED for {listing(fits.unverified)}, and passed for any others."
        if fits.unverified
        else "Verification passed for every region that was fitted.",
    ]
    if fits.failures:
        lines.append(f"Left out, as the warnings explain: {listing(fits.failures)}.")
    if len(alone):
        lines.append(f"Fitted alone, since they do not move with the rest: {listing(alone)}.")
    rows = [["Region", "Last day", "Chance of growth", "Effective R", "90% band", ""]]
    for row in ranking.to_dict("records"):
        rows.append(
            [
                row["region"],
                f"{row['date']:%Y-%m-%d}",
                stated_chance(row["probability_above_1"]),
                f"{row['r_effective']:.2f}",
                f"{row['r_effective_q05']:.2f} to {row['r_effective_q95']:.2f}",
                "FAILED" if not row["passed"] else "rests on the prior" if row["rests_on_prior"] else "",
            ]
        )
    return [*lines, *aligned(rows)]


def stated_chance(chance: float) -> str:
    return "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else f"{chance:.0%}"


def _common_notes(fits: RegionFits) -> list[str]:
    first, *others = fits.values()
    return [note for note in first.notes if all(note in fit.notes for fit in others)]
