"""Makes the server's data folder."""

import shutil
from pathlib import Path

from catalog.db.embedded.programs import (
    POSTGRES_MAJOR,
    Launcher,
    bin_without_account,
    first_complaint,
    hand_over,
    has_account,
    initdb_uid,
)
from catalog.errors import CatalogError

OWNER_ROLE = "postgres"
QUERY_ROLE = "sfhcat_query"  # can read everything and do nothing else
DATABASE_NAME = "postgres"
PORT = 5432  # only names the socket
SOCKET_SETTINGS_FILE = "socket.conf"

_SETTINGS = f"""
# Chosen by sfhcat. Later lines and ALTER SYSTEM override them.
max_connections = 200
shared_buffers = 256MB
work_mem = 32MB
maintenance_work_mem = 256MB
max_wal_size = 4GB
wal_init_zero = off  # or a first ingest writes its log twice
random_page_cost = 1.1
jit = off
dynamic_shared_memory_type = mmap  # containers have a tiny /dev/shm
log_checkpoints = off
log_min_error_statement = panic  # statements can hold passwords
include = '{SOCKET_SETTINGS_FILE}'
"""


def create_cluster(data: Path, *, scratch: Path) -> None:
    """`data` appears whole or not at all."""
    staging = data.with_suffix(".new")
    shutil.rmtree(staging, ignore_errors=True)
    staging.mkdir(mode=0o700)
    launcher = Launcher(staging / data.name, initdb_uid())
    try:
        launcher.data.mkdir()
        hand_over(launcher.data, launcher.uid)
        options = [f"--username={OWNER_ROLE}", "--encoding=UTF8", "--locale=C"]
        options += ["--auth-local=trust", "--auth-host=reject"]  # the socket's folder is the lock
        programs = (launcher.reachable_bin if has_account(launcher.uid) else bin_without_account)(scratch)
        place = ["-D", launcher.data_argument]
        single_user = [f"{programs}/postgres", "--single", *place, "-c", "exit_on_error=on", DATABASE_NAME]
        add_role = f"CREATE ROLE {QUERY_ROLE} LOGIN IN ROLE pg_read_all_data\n"
        for command, script in [([f"{programs}/initdb", *place, *options], ""), (single_user, add_role)]:
            result = launcher.run(command, script=script)
            if result.returncode != 0:
                cause = first_complaint(result.stdout)
                raise CatalogError(f"cannot create a database in {data.parent}: {cause}")
        with (launcher.data / "postgresql.conf").open("a") as settings:
            settings.write(_SETTINGS)
        launcher.data.rename(data)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def check_version(data: Path) -> None:
    try:
        major = (data / "PG_VERSION").read_text().strip()
    except FileNotFoundError:
        raise CatalogError(f"{data} is damaged: it has no PG_VERSION. Restore a backup elsewhere") from None
    if major != POSTGRES_MAJOR:
        raise CatalogError(
            f"{data.parent} was made by PostgreSQL {major}, and this sfhcat carries {POSTGRES_MAJOR}. "
            "Run `sfhcat db backup` with the sfhcat that made it, then `sfhcat db restore` into a new folder"
        )


def write_socket_settings(data: Path, socket_folder: Path) -> None:
    path = data / SOCKET_SETTINGS_FILE
    path.unlink(missing_ok=True)
    path.write_text(
        "# Written again at every start.\n"
        "listen_addresses = ''\n"
        f"port = {PORT}\n"
        f"unix_socket_directories = '{socket_folder}'\n"
        "unix_socket_permissions = 0700\n"
    )
    path.chmod(0o644)
