"""Stores the rows of the summary views. The functions of sql/functions make them from the sums."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from sqlalchemy import Connection, RowMapping, text

from catalog.db.stacks import IN_SAMPLE
from catalog.method.arrays import Array

# As sfhcat.sum_shared, but with its arrays given.
_SHARED = text(f"""
    SELECT CAST(ROW(
        :library_mass, :shifts,
        CASE WHEN :name = 'cosmic'
            THEN sfhcat.density_gain(array_agg(log_mass), array_agg(weight * mass_formed)) ELSE 0
        END,
        sfhcat.name_dominant(array_agg(spectrum_id), array_agg(weight * mass_formed), 'the mass formed')
    ) AS sfhcat.shared_sum)::text
    FROM sfhcat.summary_member WHERE {IN_SAMPLE}
""")
_GIVEN_SUM = """CAST(ROW(
    NULL, :n_galaxies, :oldest_age_gyr, :bin_mass, :response, :extrapolated, :sample_cov, :noise_cov, :spread
) AS sfhcat.history_sum)"""

_STORE_MASS_FUNCTION = text("""
    INSERT INTO sfhcat.mass_function_summary
    SELECT * FROM sfhcat.mass_function_rows(
        :run_id, ARRAY(SELECT spectrum_id FROM sfhcat.summary_member WHERE run_id = :run_id)
    )
""")


def delete_rows(connection: Connection, run_id: int) -> None:
    for table in ("type_summary", "cosmic_summary", "mass_function_summary", "distribution_summary"):
        statement = f"DELETE FROM sfhcat.{table} WHERE run = (SELECT name FROM sfhcat.run WHERE id = :run_id)"
        connection.execute(text(statement), {"run_id": run_id})


def read_edges_gyr(connection: Connection, run_id: int) -> tuple[Array, Array]:
    """Of the run's age bins, and of its summary's epochs."""
    query = """
        SELECT age_edges_gyr, epoch_edges_gyr FROM sfhcat.run JOIN sfhcat.summary ON run_id = id
        WHERE id = :id
    """
    ages, epochs = connection.execute(text(query), {"id": run_id}).one()
    return np.array(ages), np.array(epochs)


def shared_sum(
    connection: Connection, run_id: int, sample: Mapping[str, Any], arrays: Mapping[str, Array]
) -> str:
    """The sample's sfhcat.shared_sum. `arrays` is empty if none of its galaxies has terms."""
    given = {name: arrays[name].tolist() if arrays else None for name in ("library_mass", "shifts")}
    return connection.execute(_SHARED, {"run_id": run_id, **sample, **given}).scalar_one()


def store_history(
    connection: Connection,
    run_id: int,
    sample: Mapping[str, Any],
    method: str,
    total: Mapping[str, Any] | None,
    shared: str,
) -> None:
    """`total` has the fields of a sfhcat.history_sum, or is None for a sample without galaxies."""
    parameters = {"run_id": run_id, "method": method, "shared": shared, **sample, **(total or {})}
    _store(connection, "NULL" if total is None else _GIVEN_SUM, parameters)


def learned_type_rows(connection: Connection, run_id: int, sums: Mapping[str, Any]) -> Sequence[RowMapping]:
    """`sums` has the fields of a sfhcat.history_sum, with `library_mass` and `shifts`."""
    shared = "CAST(ROW(:library_mass, :shifts, 0, NULL) AS sfhcat.shared_sum)"
    query = f"SELECT * FROM sfhcat.type_rows(:run_id, 'population', NULL, {_GIVEN_SUM}, {shared})"
    return connection.execute(text(query), {"run_id": run_id, **sums}).mappings().all()


def store_mass_function(connection: Connection, run_id: int) -> None:
    connection.execute(_STORE_MASS_FUNCTION, {"run_id": run_id})


def _store(connection: Connection, total: str, parameters: Mapping[str, Any]) -> None:
    if parameters["name"] == "cosmic":
        statement = f"""
            INSERT INTO sfhcat.cosmic_summary SELECT * FROM sfhcat.cosmic_rows(
                :run_id, :method, :log_mass_lo, :log_mass_hi, {total}, :shared
            )
        """
    else:
        statement = f"""
            INSERT INTO sfhcat.type_summary
            SELECT * FROM sfhcat.type_rows(:run_id, :method, :name, {total}, :shared)
        """
    connection.execute(text(statement), parameters)
