"""Makes one part's tables and figures from the sweeps of tools/compare: compare.py FOLDER PART."""

import re
import sys
from collections.abc import Callable, Iterable, Sequence
from math import comb
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

DOCS = Path(__file__).parent.parent / "docs"
WARMUP_FRAMES = 200
TRANSMISSIONS = 4
# A points file names its rows by the first flow's name.
CASE = "flow.0.name"
SCHEME = "harq.scheme"
WAYS = ("downlink", "uplink")
MARKERS = "osD^vPX"

# A figure of some runs, which differ only in their seeds.
Measure = Callable[[pd.DataFrame], float]


def read(folder: Path, points: str) -> pd.DataFrame:
    """A row for each run and flow of a points file, on all the flowgraphs that it ran on."""
    tables = []
    for path in sorted((folder / points).glob("*/results.csv")):
        name = path.parent.name
        hops = re.search(r"\d", name)
        tables.append(
            pd.read_csv(path).assign(
                flowgraph=re.sub("-(up|down)$", "", name),
                hops=int(hops[0]) if hops else 0,
                way=WAYS[name.endswith("-up")],
            )
        )
    return pd.concat(tables)


def having(runs: pd.DataFrame, key: str, value: object) -> pd.DataFrame:
    return runs[runs[key] == value]


def by(runs: pd.DataFrame, key: str) -> dict[str, pd.DataFrame]:
    """The runs of each value of a key, in the order in which they ran."""
    return {value: having(runs, key, value) for value in runs[key].unique()}


def goodput(runs: pd.DataFrame) -> float:
    """In kbit/s, over all flows. For TCP it is what the application got."""
    column = "tcp_bps" if runs["tcp_bps"].notna().any() else "goodput_bps"
    return float(runs[column].sum() / runs["seed"].nunique() / 1e3)


def loss(runs: pd.DataFrame) -> float:
    return float(100 * runs["lost"].sum() / (runs["lost"].sum() + runs["delivered"].sum()))


def mean(column: str) -> Measure:
    return lambda runs: float(runs[column].mean())


def a_frame(runs: pd.DataFrame, column: str) -> float:
    return float(runs[column].sum() / (runs["frames"].iloc[0] - WARMUP_FRAMES))


def with_loss(runs: pd.DataFrame) -> str:
    return f"{goodput(runs):.0f} ({loss(runs):.1f} %)"


def loss_from_source(hops: int, error: float) -> float:
    return 100 * (1 - (1 - error) ** hops) ** TRANSMISSIONS


def loss_by_path(hops: int, error: float) -> float:
    ways = (comb(TRANSMISSIONS - 1 + done, done) * (1 - error) ** done for done in range(hops))
    return 100 * error**TRANSMISSIONS * sum(ways)


def loss_by_hop(hops: int, error: float) -> float:
    return 100 * (1 - (1 - error**TRANSMISSIONS) ** hops)


def write_table(
    name: str, header: Sequence[object], rows: Iterable[Sequence[object]], page: str = "comparison"
) -> None:
    """Replaces the table that follows `<!-- NAME -->` on a page."""
    path, mark = DOCS / "background" / f"{page}.md", f"<!-- {name} -->\n"
    before, after = path.read_text().split(mark)
    lines = [header, ["---"] * len(header), *rows]
    table = "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
    path.write_text(before + mark + table + re.sub(r"\A(\|.*\n)*", "", after))


def write_grid(
    name: str,
    corner: str,
    rows: dict[str, pd.DataFrame],
    across: str,
    cell: Callable[[pd.DataFrame], str],
    heading: str = "`{}`",
) -> None:
    """A table with a column for each value of the key `across`."""
    values = list(pd.concat(rows.values())[across].unique())

    def cells(runs: pd.DataFrame) -> list[str]:
        own = by(runs, across)
        return [cell(own[value]) if value in own else "" for value in values]

    header = [corner, *map(heading.format, values)]
    write_table(name, header, ([label, *cells(runs)] for label, runs in rows.items()))


def by_way_and_case(runs: pd.DataFrame) -> dict[str, pd.DataFrame]:
    return {
        f"{way}, {case}": own
        for way in WAYS
        for case, own in by(having(runs, "way", way), CASE).items()
    }


def panels(rows: int, columns: int, title: str) -> tuple[Figure, list[Axes]]:
    size = (max(7, 4.6 * columns), 1.3 + 3 * rows)
    figure, axes = plt.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)
    figure.suptitle(title, fontsize="medium")
    for panel in axes.flat:
        panel.grid(alpha=0.3)
    return figure, list(axes.flat)


def draw(panel: Axes, curves: dict[str, pd.DataFrame], along: str, measure: Measure) -> None:
    """A curve for each of some runs. Its bars span the seeds."""
    for index, (label, runs) in enumerate(curves.items()):
        points = by(runs, along)
        values = pd.Series([measure(own) for own in points.values()])
        seeds = pd.DataFrame(map(measure, by(own, "seed").values()) for own in points.values())
        bars = [(values - seeds.min(axis=1)).abs(), (seeds.max(axis=1) - values).abs()]
        look = {"marker": MARKERS[index], "color": f"C{index}", "fillstyle": "none"}
        panel.errorbar(list(points), values, bars, label=label, linewidth=1.2, **look)


def draw_theory(panel: Axes, hops: range, error: float) -> None:
    for form in (loss_from_source, loss_by_path, loss_by_hop):
        label = "closed forms" if form is loss_by_hop else None
        panel.plot(hops, [form(count, error) for count in hops], "k:", label=label, zorder=3)
    panel.set(xticks=hops, yscale="log", xlabel="hops", ylabel="packets lost, %")
    panel.yaxis.set_major_formatter("{x:g}")


def save(figure: Figure, name: str, legend_of: Axes) -> None:
    handles, labels = legend_of.get_legend_handles_labels()
    columns = 3 if figure.get_figwidth() > 7 else 2
    room = (0.15 + 0.22 * -(-len(labels) // columns)) / figure.get_figheight()
    figure.get_layout_engine().set(rect=(0, room, 1, 1 - room))
    figure.legend(handles, labels, loc="lower center", ncol=columns, frameon=False)
    figure.savefig(DOCS / "figures" / f"{name}.svg", metadata={"Date": None, "Creator": None})


def paper(folder: Path) -> None:
    runs, wide = read(folder, "paper"), read(folder, "paper-channels")
    forms = [loss_from_source, loss_by_path, loss_by_hop, loss_by_path]
    losses, rates, gains = [], [], []
    for hops in range(1, 6):
        own = list(by(having(runs, "hops", hops), CASE).values())
        cells = (f"{loss(case):.3f} ({form(hops, 0.1):.3f})" for case, form in zip(own, forms))
        losses.append([hops, *cells])
        plain, four, _, sixteen = own
        wide_plain, wide_coded = by(having(wide, "hops", hops), CASE).values()
        bursts = [a_frame(case, "bursts_allocated") / hops for case in (plain, wide_plain)]
        cases = (plain, four, sixteen, wide_plain, wide_coded)
        packets = [a_frame(case, "delivered") for case in cases]
        rates.append([hops, *(f"{rate:.1f}" for rate in bursts + packets)])

        def gain(case: pd.DataFrame, count: str, plain: pd.DataFrame = plain) -> str:
            cost = plain["bursts_allocated"].sum() / plain["delivered"].sum()
            return f"{100 * (cost * case['delivered'].sum() / case[count].sum() - 1):.1f}"

        counts = ("bursts_used", "bursts_allocated")
        gains.append([hops, *(gain(case, count) for count in counts for case in (four, sixteen))])
    write_table("paper-hops", ["hops", *by(runs, CASE)], losses)
    header = ["bursts", "with 16 channels", "packets: `end-to-end`", "`hop-code`", "queue of 16"]
    header += ["16 channels: `end-to-end`", "`hop-code`, queue of 16"]
    write_table("paper-rates", ["hops", *header], rates)
    header = ["free, queue of 4", "of 16", "charged, queue of 4", "of 16"]
    write_table("paper-gain", ["hops", *header], gains[1:])

    queues = {f"{hops} hops": own for hops, own in by(read(folder, "paper-queue"), "hops").items()}
    write_grid(
        "paper-queue",
        "`queue_packets`",
        queues,
        "harq.queue_packets",
        lambda own: f"{a_frame(own, 'delivered'):.1f} ({loss(own):.2f} %)",
        "{}",
    )
    title = "The paper's case: 20 mobiles, 10 % of bursts erased on each hop, 4 transmissions"
    figure, (left, right) = panels(1, 2, title)
    draw(left, by(runs, CASE), "hops", loss)
    draw_theory(left, range(1, 6), 0.1)
    draw(right, by(runs, CASE), "hops", lambda own: a_frame(own, "delivered"))
    right.set(xticks=range(1, 6), xlabel="hops", ylabel="packets delivered a frame", ylim=0)
    save(figure, "paper", left)


def hops(folder: Path) -> None:
    runs = read(folder, "hops")
    # Downlink flows have no dedicated channel, and run as under hop-by-hop.
    runs = runs[(runs["way"] == "uplink") | (runs[CASE] != "dedicated-channel")]
    uplink = by(having(runs, "way", "uplink"), CASE)
    figure, (left, right) = panels(
        1,
        2,
        "One full uplink over the same relays, 20 % of bursts erased on each hop\n"
        "At most 4 transmissions on each hop; bursts and relays' MAPs in 16-QAM 1/2; fixed zones",
    )
    draw(left, uplink, "hops", loss)
    draw_theory(left, range(2, 6), 0.2)
    draw(right, uplink, "hops", goodput)
    right.set(xticks=range(2, 6), xlabel="hops", ylabel="goodput, kbit/s", ylim=0)
    save(figure, "hops", left)

    def cells(own: pd.DataFrame) -> list[str]:
        if own.empty:
            return [""] * 4
        reserved = own["bursts_allocated"].sum() / own["delivered"].sum()
        map_bytes = own["map_bytes"].sum() / own["offered"].sum()
        return [f"{loss(own):.2f}", f"{goodput(own):.0f}", f"{reserved:.1f}", f"{map_bytes:.0f}"]

    rows = (
        [case, *(cell for way in WAYS for cell in cells(having(own, "way", way)))]
        for case, own in by(having(runs, "hops", 4), CASE).items()
    )
    figures = ["kbit/s", "bursts", "MAP bytes"]
    write_table("hops", ["", "down: lost, %", *figures, "up: lost, %", *figures], rows)


def sizes(folder: Path) -> None:
    runs = read(folder, "sizes")
    for name, ways, flowgraphs in (
        ("sizes", WAYS, ("chain-3", "eight")),
        ("sizes-transparent", WAYS[:1], ("transparent-2", "transparent-eight")),
    ):
        rows = {
            f"{way}, {mobiles}, {case}": own
            for way in ways
            for mobiles, flowgraph in zip(("one", "eight"), flowgraphs)
            for case, own in by(having(having(runs, "way", way), "flowgraph", flowgraph), CASE).items()
        }
        write_grid(name, "mobiles, bursts", rows, SCHEME, lambda own: f"{goodput(own):.0f}")


def delay(folder: Path) -> None:
    runs, loads = read(folder, "delay"), read(folder, "load")
    parts = {"queue_ms": "queue", "air_ms": "air", "reorder_ms": "reordering"}

    def cell(own: pd.DataFrame) -> str:
        terms = " + ".join(f"{own[part].mean():.0f}" for part in parts)
        return f"{terms} / {own['delay_p99_ms'].mean():.0f}"

    write_grid("delay", "", by_way_and_case(runs), SCHEME, cell)
    title = "Poisson arrivals of 100 bytes over three hops, 20 % of bursts erased on each"
    figure, axes = panels(2, 2, title)
    loads["load"] = loads["flow.0.rate_bps"] / 1e3
    for way, above, below in zip(WAYS, axes[:2], axes[2:]):
        first = having(having(runs, "way", way), CASE, runs[CASE].iloc[0])
        means = first.groupby(SCHEME, sort=False)[list(parts)].mean().rename(columns=parts)
        means.plot.barh(ax=above, stacked=True, color=["0.2", "0.55", "0.85"], edgecolor="k")
        above.set(title=way, xlabel="mean delay at 64 kbit/s, ms", ylabel="", xlim=(0, 200))
        above.invert_yaxis()
        draw(below, by(having(loads, "way", way), SCHEME), "load", mean("delay_mean_ms"))
        below.set(xlabel="offered load, kbit/s", ylabel="mean delay, ms", ylim=(0, 400))
    save(figure, "delay", axes[3])


def fading(folder: Path) -> None:
    runs, snr = read(folder, "fading"), "link.*.snr_db"
    title = "Two hops of Pedestrian B at 3 km/h, one full flow in 16-QAM 1/2, Chase combining"
    figure, axes = panels(2, 2, title)
    for way, above, below in zip(WAYS, axes[:2], axes[2:]):
        curves = by(having(runs, "way", way), SCHEME)
        draw(above, curves, snr, goodput)
        above.set(title=way, ylabel="goodput, kbit/s", ylim=0)
        draw(below, curves, snr, loss)
        below.set(xlabel="mean SNR of each hop, dB", ylabel="packets lost, %", ylim=(0, 100))
    save(figure, "fading", axes[1])
    write_grid("fading", "", by_way_and_case(read(folder, "fading-causes")), SCHEME, with_loss)


def best(runs: pd.DataFrame) -> float:
    """The goodput of the best MCS that loses under 1 %, or else 0."""
    sound = (goodput(own) for own in by(runs, "flow.0.mcs").values() if loss(own) < 1)
    return max(sound, default=0)


def relay(folder: Path) -> None:
    curves = by(pd.concat([read(folder, "no-relay"), read(folder, "relay")]), CASE)
    snr = "link.bs-ms.snr_db"
    write_grid("relay", "direct link", curves, snr, lambda own: f"{best(own):.0f}", "{} dB")
    title = "A full downlink in white noise\nThe relay has 25 dB from the MR-BS, and 13 dB to the mobile"
    figure, (panel,) = panels(1, 1, title)
    draw(panel, curves, snr, best)
    panel.set(xlabel="SNR of the direct link, dB", ylabel="goodput, kbit/s", ylim=0)
    save(figure, "relay", panel)


def second_relay(folder: Path) -> None:
    runs = read(folder, "second-relay")
    group, active = having(runs, "flowgraph", "group-2"), having(runs, "flowgraph", "active-set-2")
    rows = {f"`multicast`, {label}": own for label, own in by_way_and_case(group).items()}
    rows |= {f"`soft-handover`, uplink, {case}": own for case, own in by(active, CASE).items()}
    write_grid("second-relay", "", rows, "link.2.snr_db", with_loss, "{} dB")


def feedback(folder: Path) -> None:
    runs = read(folder, "feedback")
    rows = (
        [
            f"`{scheme}`{', transparent' * (flowgraph != 'chain-2')}",
            *(
                f"{loss(having(having(own, 'way', way), CASE, case)):.2f}"
                if way in own["way"].values
                else ""
                for way in WAYS
                for case in by(runs, CASE)
            ),
        ]
        for flowgraph, relayed in by(runs, "flowgraph").items()
        for scheme, own in by(relayed, SCHEME).items()
    )
    faults = ["5 % of words", "5 % of MAPs"]
    write_table("feedback", ["", "down: perfect", *faults, "up: perfect", *faults], rows)


def tcp(folder: Path) -> None:
    runs, arq = read(folder, "tcp"), "flow.0.arq"
    runs["errors"] = 100 * runs["link.*.burst_error_rate"]
    figure, (panel,) = panels(1, 1, "One TCP download over three hops, 2 HARQ transmissions on each")
    draw(panel, {f"ARQ: {kind}": own for kind, own in by(runs, arq).items()}, "errors", goodput)
    panel.set(xlabel="bursts erased on each hop, %", ylabel="TCP's goodput, kbit/s", ylim=0)
    save(figure, "tcp", panel)
    causes = by(read(folder, "tcp-causes"), CASE)
    write_grid("tcp", "`arq`", causes, arq, lambda own: f"{goodput(own):.0f}")


def adaptation(folder: Path) -> None:
    def cell(runs: pd.DataFrame) -> str:
        is_auto = runs["flow.0.mcs"] == "auto"
        adapted, fixed = runs[is_auto], best(runs[~is_auto])
        lost = f" ({loss(adapted):.1f} %)" if loss(adapted) >= 1 else ""
        return (f"{100 * goodput(adapted) / fixed:.1f}" if fixed else "none") + lost

    def write(name: str, runs: pd.DataFrame, link: str) -> None:
        runs["point"] = runs[f"link.{link}.profile"] + ", " + runs[f"link.{link}.snr_db"].map("{:g} dB".format)
        rows = ([point, *map(cell, by(own, "column").values())] for point, own in by(runs, "point").items())
        write_table(name, ["links", *by(runs, "column")], rows, "link-adaptation")

    runs = read(folder, "adaptation").sort_values(["hops", "way"], kind="stable")
    runs["column"] = runs["hops"].astype(str) + ", " + runs["way"].str[:-4]
    write("adaptation", runs, "*")
    assisted = read(folder, "adaptation-assisted").rename(columns=lambda key: key.replace("link.0", "link.*"))
    runs = pd.concat([read(folder, "adaptation-schemes"), assisted])
    runs = runs.sort_values(["flowgraph", "way"], kind="stable")
    schemes = {"chain-3": "hop-by-hop", "group-2": "multicast", "transparent-2": "rs-assisted"}
    runs["column"] = "`" + runs["flowgraph"].map(schemes) + "`, " + runs["way"].str[:-4]
    write("adaptation-schemes", runs, "*")


PARTS = (paper, hops, sizes, delay, fading, relay, second_relay, feedback, tcp, adaptation)

if __name__ == "__main__":
    # Text stays text, and the same results give the same file.
    plt.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "hoplab"})
    {part.__name__: part for part in PARTS}[sys.argv[2]](Path(sys.argv[1]))
