"""Runs the `sfhcat ingest ... --db FOLDER` in its arguments beside `work --follow`, until all is fitted."""

import subprocess
import sys
import time

from sqlalchemy import exists, select

from catalog.db.connection import open_database
from catalog.db.tables.runs import task

_POLL_S = 0.25
# Each half has a partial index. A claimed task is one with a worker.
_IS_BUSY = select(exists().where(task.c.status == "pending") | exists().where(task.c.worker_id.is_not(None)))


def main() -> int:
    ingest = sys.argv[1:]
    work = [*ingest[: ingest.index("ingest")], "work", "--follow", *ingest[-2:]]
    with open_database(ingest[-1]) as database, subprocess.Popen(work) as fitting:
        try:
            subprocess.run(ingest, check=True)
            while fitting.poll() is None:
                with database.engine.connect() as connection:
                    if not connection.scalar(_IS_BUSY):
                        break
                time.sleep(_POLL_S)
        finally:
            fitting.terminate()
    return fitting.returncode


if __name__ == "__main__":
    sys.exit(main())
