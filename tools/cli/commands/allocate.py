"""For a study's coordinator: assign patients to real or sham therapy, in balanced groups.

PATIENTS.csv has the columns patient, age, sex, stroke_type and score. If LIST.csv exists, those
in it keep their groups and new patients are added. Show it to nobody who treats or assesses.
"""

import secrets
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path

from ....errors import InputError
from ....files import check_output
from ...wording import amount, table
from ..console import Reply
from ..options.common import add_output, number

EXAMPLE = "volition allocate patients.csv -o list.csv"


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("patients", type=Path, metavar="PATIENTS.csv", help="the table of patients")
    add("--seed", type=number(int, 0, 2**64), metavar="N", help="keep it secret; default: random")
    add_output(parser, "LIST.csv", "the list to write or add to")


def run(arguments: Namespace) -> Reply:
    from ...study.minimisation import GROUPS, allocate, balance
    from ...study.patient_table import MOST_PATIENTS, identity, read_patients, write_list

    output, people = arguments.output, {}
    if output.is_file() and output.stat().st_size:
        people = {identity(each.patient): each for each in read_patients(output, grouped=True)}
    else:
        check_output(output)
    kept = len(people)
    for each in read_patients(arguments.patients):  # a corrected age counts, but moves nobody
        earlier = people.get(identity(each.patient), each)
        people[identity(each.patient)] = replace(each, group=earlier.group)
    if len(people) > MOST_PATIENTS:
        raise InputError(f"{output}: a list holds up to {MOST_PATIENTS:,} patients. Start another.")
    seed = secrets.randbits(64) if arguments.seed is None else arguments.seed
    placed = allocate(list(people.values()), seed)
    write_list(output, placed)

    found = balance(placed)
    groups = list(found.values())
    rows = [("", *GROUPS), ("Patients", *(str(each["patients"]) for each in groups))]
    for key in ("age", "score"):
        rows.append((f"Mean {key}", *(amount(each[f"mean_{key}"], "") for each in groups)))
    for key in ("sex", "stroke_type"):
        rows += [(level, *(str(each[key][level]) for each in groups)) for level in groups[0][key]]
    added = len(placed) - kept
    return Reply(
        {"patients": len(placed), "added": added, "balance": found},
        f"{table(rows)}\nAdded {added} to {output}, and moved none. Keep it to yourself.",
    )
