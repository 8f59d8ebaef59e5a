"""For a study's coordinator: assign patients to real or sham therapy, in balanced groups.

PATIENTS.csv has the columns patient, age, sex, stroke_type and score. If LIST.csv exists, those
in it keep their groups and new patients are added. Show it to nobody who treats or assesses.
"""

from argparse import ArgumentParser, Namespace
from dataclasses import asdict
from pathlib import Path

from ...wording import amount, table
from ..console import Reply, warn
from ..options.common import add_output, number

EXAMPLE = "volition allocate patients.csv -o list.csv"


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("patients", type=Path, metavar="PATIENTS.csv", help="the table of patients")
    add("--seed", type=number(int, 0, 2**64), metavar="N", help="keep it secret; default: random")
    add_output(parser, "LIST.csv", "the list to write or add to")


def run(arguments: Namespace) -> Reply:
    from ...operations.study import allocate

    found = allocate(arguments.patients, arguments.output, arguments.seed)
    warn(found.warnings)
    balance = {name: asdict(group) for name, group in found.balance.items()}
    groups = list(balance.values())
    rows = [("", *balance), ("Patients", *(str(each["patients"]) for each in groups))]
    for key in ("age", "score"):
        rows.append((f"Mean {key}", *(amount(each[f"mean_{key}"], "") for each in groups)))
    for key in ("sex", "stroke_type"):
        rows += [(level, *(str(each[key][level]) for each in groups)) for level in groups[0][key]]
    return Reply(
        {"patients": found.patients, "added": found.added, "balance": balance},
        f"{table(rows)}\nAdded {found.added} to {arguments.output}, and moved none. "
        "Keep it to yourself.",
    )
