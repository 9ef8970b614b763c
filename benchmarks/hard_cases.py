"""The cases whose proofs are hardest to finish, and what a short limit leaves of some."""

from commands import HEADINGS, REPORTS, measure

from wdsmodels.reporting.markdown import markdown_table, write_page

CASES = (
    "networks/DMAs.inp --problem modularity --time-limit 120",
    "networks/DMAs.inp --problem coverage --time-limit 20",
    "networks/vitens.inp --problem coverage --time-limit 20",
    "bwsn2 --problem v-optimal --time-limit 60",
    "bwsn2 --problem dispersion --time-limit 60",
    "bwsn2 --problem coverage-entropy --time-limit 60",
    "exnet --problem pressure-dma -k 5 --time-limit 60",
    "apulian --problem segmentation --index iq -k 12 --min-length 26 --time-limit 120",
    "apulian --problem segmentation --index iq -k 16 --min-length 10 --time-limit 120",
    "apulian --problem segmentation --index iq --min-length 20 --time-limit 120",
    "graphs/power.csv --problem modularity --time-limit 120",
    "exnet --problem calibration",
    "bwsn2 --problem calibration",
    "exnet --problem localisation --time-limit 1",
)


def main() -> None:
    rows = [(f"`{case}`", *measure(f"solve --instance {case}").cells()) for case in CASES]
    blocks = ["One run of each, after `solve --instance`.", markdown_table(("case", *HEADINGS), rows)]
    write_page(REPORTS / "hard-cases.md", "Hard cases", "python benchmarks/hard_cases.py", blocks)


if __name__ == "__main__":
    main()
