"""Time dpcompare beside its peers and against its own sizes. Run nothing else meanwhile."""

from .benchmark_calm import calm
from .benchmark_design import design
from .benchmark_everyday import everyday, varied
from .benchmark_export import export
from .benchmark_firmware import firmware
from .benchmark_game import game
from .benchmark_inner import inner
from .benchmark_jobs import jobs, start_up
from .benchmark_level_sets import level_sets
from .benchmark_monte_carlo import monte_carlo
from .benchmark_peers import dp_peers, lagrangian_peers
from .benchmark_plans import plans, plans_automatic, plans_ipopt, plans_overlap
from .benchmark_plant import plant
from .benchmark_proofs import proofs
from .benchmark_risk import risk
from .benchmark_scaling import scaling, throughput
from .benchmark_simulation import simulation
from .benchmark_small_risks import small_risks
from .benchmark_tables import tables
from .output import parser_for

WITH_PEERS = {"dp": dp_peers, "lagrangian": lagrangian_peers}
ALONE = {
    "scaling": scaling,
    "throughput": throughput,
    "jobs": jobs,
    "tables": tables,
    "start_up": start_up,
    "everyday": everyday,
    "varied": varied,
    "level_sets": level_sets,
    "inner": inner,
    "calm": calm,
    "plans": plans,
    "plans_ipopt": plans_ipopt,
    "plans_automatic": plans_automatic,
    "plans_overlap": plans_overlap,
    "plant": plant,
    "game": game,
    "export": export,
    "firmware": firmware,
    "proofs": proofs,
    "risk": risk,
    "small_risks": small_risks,
    "simulation": simulation,
    "monte_carlo": monte_carlo,
    "design": design,
}


def main(argv: list[str] | None = None) -> None:
    """Run the parts that are asked for."""
    parser = parser_for(__doc__, [*WITH_PEERS, *ALONE])
    parser.add_argument("--limit", type=float, default=45, help="seconds for each run of a peer")
    flags = parser.parse_args(argv)
    flags.out.mkdir(parents=True, exist_ok=True)
    for name in flags.only or [*WITH_PEERS, *ALONE]:
        if name in WITH_PEERS:
            WITH_PEERS[name](flags.out, flags.limit)
        else:
            ALONE[name](flags.out)


if __name__ == "__main__":
    main()
