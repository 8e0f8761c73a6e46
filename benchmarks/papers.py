"""The tables of Heinermann & Kramer, Tahir et al. and Shi, Yu & Hu on our data, as Markdown on standard output.

    python benchmarks/papers.py DATA_DIR [--papers NAME ...] [--sets NAME ...] [--bag-share SHARE]

DATA_DIR holds a folder for each data set, with `scada.csv.gz` and `turbines.csv`. The product's own members and
combiners are fitted once on the earlier part of a set and scored on the rest, on readings as measured.
"""

import argparse
from functools import partial
from pathlib import Path

from reproductions import heinermann, shi, tahir
from reproductions.series import load
from threadpoolctl import threadpool_limits
from yardstick.tables import markdown

SMALL_FARMS = ("kelmarsh", "la-haute-borne")
SETS = {"heinermann": ("sdwpf",), "tahir": SMALL_FARMS, "shi": SMALL_FARMS}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, metavar="DATA_DIR")
    parser.add_argument("--papers", nargs="+", choices=list(SETS), default=list(SETS))
    parser.add_argument("--sets", nargs="+", metavar="NAME", help="in place of each paper's usual ones")
    parser.add_argument("--bag-share", type=float, default=1, help="of the models in Heinermann & Kramer's bags")
    options = parser.parse_args()
    makers = {"heinermann": partial(heinermann.tables, options.bag_share), "tahir": tahir.tables, "shi": shi.tables}
    with threadpool_limits(1):
        for paper in options.papers:
            for name in options.sets or SETS[paper]:
                for title, rows in makers[paper](*load(options.data / name)):
                    print(f"### {paper}, {name}: {title}\n\n{markdown(rows)}\n", flush=True)


if __name__ == "__main__":
    main()
