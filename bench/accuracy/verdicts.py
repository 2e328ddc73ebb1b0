"""The papers' claims, each as a comparison of published forms. The verdict follows from the figures."""

from dataclasses import replace

from bench.accuracy.conditions import TRAINING_SNR, bare, plain, with_bank, with_noisy_bank, with_one_template, with_sat
from bench.accuracy.trials import NONE, OTHERS, Cell, Condition, chance
from bench.tasks import markdown
from fastadapt.adaptation.methods import method_for
from fastadapt.evaluation.results import Row

WOMEN = plain("men-to-women")
CHILDREN = plain("men-to-children")
ADULTS = plain("adults-to-adults")
EVERYONE = plain("all-to-all")
MONOPHONES = {CHILDREN: 10, ADULTS: 10, WOMEN: 5}  # and each speaker's enrolment utterances
PEAKS = {CHILDREN: 3, ADULTS: 4}  # as the papers count them by age; they have no task like men-to-women
LEVEL = 0.05
AS_WORDED = "mean_prior=inf:variance_prior=inf"  # PSAT as the paper describes it, not as its equations have it


def published(condition: Condition, method: str) -> str:
    counted = condition in PEAKS and hasattr(method_for(method, None), "peaks")
    return f"{method}:published=true" + (f":peaks={PEAKS[condition]}" if counted else "")


def outcome(first: Row, second: Row) -> str:
    """Of the claim that the first is better."""
    p = chance(first, second)
    word = "not shown" if p >= LEVEL else "**holds**" if first.wer < second.wer else "**reversed**"
    return f"{word}: {first.wer:.1f}, {second.wer:.1f} (p {p:.1g})"


def likeness(first: Row, second: Row) -> str:
    """Of the claim that they do equally well."""
    p = chance(first, second)
    return (
        f"{'no difference shown' if p >= LEVEL else '**they differ**'}: {first.wer:.1f}, {second.wer:.1f} (p {p:.1g})"
    )


def peak_claims() -> str:
    claims = (
        ("`gpaa` beats `mllr`", "gpaa", "mllr", "1"),
        ("`pa` beats `la-vtln`", "pa", "la-vtln", "1"),
        ("`vtln` is a little better than `g-pa`", "vtln", "g-pa", "1"),
        ("`mpaa` beats `gpaa`", "mpaa", "gpaa", "all"),
        ("`psat-mpaa` beats `mllr`", "psat-mpaa", "mllr", "1"),
        ("the same", "psat-mpaa", "mllr", "all"),
        ("the same, as its text has it", f"psat-mpaa:{AS_WORDED}", "mllr", "all"),
    )
    rows = []
    for claim, first, second, amount in claims:
        rows.append([claim, amount])
        for one, most in MONOPHONES.items():
            count = 1 if amount == "1" else most
            rows[-1].append(outcome(*(one.row(Cell(published(one, name), count)) for name in (first, second))))
    for claim, name, amount, judge in (
        ("`psat-gpaa` beats MLLR-SAT", "psat-gpaa", "1", outcome),
        ("the same, as its text has it", f"psat-gpaa:{AS_WORDED}", "1", outcome),
        ("`psat-mpaa` and MLLR-SAT are alike", "psat-mpaa", "all", likeness),
        ("the same, as its text has it", f"psat-mpaa:{AS_WORDED}", "all", likeness),
    ):
        rows.append([claim, amount])
        for one, most in MONOPHONES.items():
            count = 1 if amount == "1" else most
            rival = with_sat(one, "constrained", published=True).row(Cell("fmllr:published=true", count))
            rows[-1].append(judge(one.row(Cell(published(one, name), count)), rival))
    return markdown(["claim", "utterances", *(one.task for one in MONOPHONES)], rows)


ONE_TRANSFORM = with_sat(EVERYONE, published=True)
MANY_TRANSFORMS = with_sat(EVERYONE, published=True, sat_classes=32)
BATCH = Cell("mllr:published=true:variances=false", 10)


def sat_claims() -> str:
    def row(condition: Condition, cell: Cell) -> Row:
        return condition.row(cell, OTHERS)

    before = row(EVERYONE, BATCH)
    rows = []
    for label, trained in (("one transform a speaker", ONE_TRANSFORM), ("several", MANY_TRANSFORMS)):
        after = row(trained, BATCH)
        fewer = f"{100 * (1 - after.active / before.active):.0f}% fewer active HMMs"
        rows += [
            [f"Adapted, SAT beats the plain model: {label}", outcome(after, before)],
            ["It cuts the search by " + ("24%" if trained is ONE_TRANSFORM else "40%"), fewer],
            ["Unadapted, the plain model beats it", outcome(row(EVERYONE, NONE), row(bare(trained), NONE))],
        ]
    chosen = row(ONE_TRANSFORM, Cell("select:published=true", told=False))
    incremental = Cell("mllr:passes=1", 0, incremental=True)
    both = row(ONE_TRANSFORM, replace(incremental, method="select:once=true:mllr=true:passes=1"))
    alone = row(ONE_TRANSFORM, incremental)
    rows += [
        ["`select` beats the unadapted plain model", outcome(chosen, row(EVERYONE, NONE))],
        ["Incremental MLLR on SAT beats `select`", outcome(alone, chosen)],
        ["Both together beat incremental MLLR on SAT", outcome(both, alone)],
        ["Both together beat incremental MLLR on the plain model", outcome(both, row(EVERYONE, incremental))],
    ]
    return markdown(["claim", "all-to-all"], rows)


BANK = with_bank(EVERYONE, published=True)
POOLED = Cell("bank:published=true", told=False)


def pooled(options: str = "", condition: Condition = BANK) -> Row:
    return condition.row(replace(POOLED, method=POOLED.method + options), OTHERS)


def bank_claims() -> str:
    usual = pooled()
    few = ":speakers=7"  # the paper's share of its speakers
    rows = [["The bank beats the unadapted model", outcome(usual, EVERYONE.row(NONE, OTHERS))]]
    for name in ("map", "mllr"):
        rival = EVERYONE.row(Cell(f"{name}:published=true", 10), OTHERS)
        rows.append([f"It beats `{name}` on ten transcribed utterances", outcome(usual, rival)])
    noisy = replace(with_noisy_bank(EVERYONE), snr=TRAINING_SNR)
    louder = replace(noisy, snr=15)
    rows += [
        ["Interpolation helps with 25 speakers", outcome(usual, pooled(":interpolation=0"))],
        ["It helps with 7, the paper's share of its bank", outcome(pooled(few), pooled(f"{few}:interpolation=0"))],
        ["Four templates beat one", outcome(usual, pooled(condition=with_one_template(EVERYONE)))],
        [
            "Weighting by likelihood helps, without interpolation",
            outcome(pooled(":interpolation=0:weighting=1"), pooled(":interpolation=0")),
        ],
        [
            "The same with likelihood per frame, as eq. 12 gives one speaker all",
            outcome(pooled(":interpolation=0:weighting=1:per_frame=true"), pooled(":interpolation=0")),
        ],
        ["Minimax clusters beat k-means", outcome(pooled(":clustering=minimax"), pooled(":clustering=k-means"))],
        ["Trained at 25 dB, it helps at 25 dB", outcome(pooled(condition=noisy), noisy.row(NONE, OTHERS))],
        ["and at 15 dB", outcome(pooled(condition=louder), louder.row(NONE, OTHERS))],
    ]
    return markdown(["claim", "all-to-all"], rows)
