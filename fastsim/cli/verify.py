"""`fastsim verify`."""

from typing import Annotated

import typer

from fastsim.cli.options import StoreArgument, print_warnings
from fastsim.cli.signals import RUN_AGAIN, stopping_on_signals
from fastsim.formatting import format_table, plural

_MOST_LISTED = 20


def verify(
    store: StoreArgument,
    repair: Annotated[bool, typer.Option("--repair", help="Compute the damaged blocks again.")] = False,
) -> None:
    """Check every file of a store against its checksum."""
    with stopping_on_signals(lambda: RUN_AGAIN):
        from fastsim.store.store import Store
        from fastsim.store.verify import find_damage

        found = Store.at(store)
        record = found.record()
        with found.reading():
            damage = find_damage(record)
            if damage:
                rows = [["missing" if each.is_missing else "corrupt", each.key] for each in damage]
                more = [["", f"and {len(rows) - _MOST_LISTED:,} more"]] * (len(rows) > _MOST_LISTED)
                print(format_table(rows[:_MOST_LISTED] + more), flush=True)
            if damage and repair:
                from fastsim.execute.execution import Execution

                execution = Execution(record.plan(), store)
                repaired = execution.repair(damage)
                print_warnings(execution.warnings())
                print(f"Repaired {plural(len(damage), 'file')}, computing {plural(repaired, 'block')} again.")
                damage = find_damage(found.record())
            done, count = len(record.marked_blocks()), record.blocks.count
    if damage:
        print(f"Damaged: {plural(len(damage), 'file')}. To mend: {found.command('verify')} --repair")
    elif done < count:
        print(f"Sound but unfinished: {done:,} of {count:,} blocks. To go on: {found.command('run')}")
    else:
        print(f"Sound: {plural(count, 'block')} checked.")
    raise typer.Exit(1 if damage or done < count else 0)
