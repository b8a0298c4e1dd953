"""The sums that `summarize` gathers in batches, against those of the SQL function."""

import numpy as np
import pytest

from catalog.db.member_terms import own_posteriors
from catalog.db.summary_rows import read_edges_gyr
from catalog.jobs.survey import update_settings
from catalog.method.summaries.sums import CellSums, weighted_moments

COUNT = 150
PLAIN = "SELECT * FROM sfhcat.sum_histories(1, CAST(:ids AS bigint[]), CAST(:parts AS bigint[]), :cosmic)"


def test_batches_add_up_to_what_sql_gives(known_fits):
    rng, ids = np.random.default_rng(0), np.arange(1, COUNT + 1)
    bin_mass = rng.lognormal(22, 1, (COUNT, 6)) * [1, 1, 0, 1, 1, 1]
    deviations = 0.2 * bin_mass[..., None] * rng.normal(size=(COUNT, 6, 6))
    update_settings(known_fits.database, epoch_edges_gyr=(12, 6, 2.5, 1, 0.3))
    known_fits.add(
        bin_mass,
        cov=deviations @ deviations.swapaxes(1, 2),
        z=rng.uniform(0.005, 0.3, COUNT),
        vmax=rng.lognormal(14, 1, COUNT),
        petro_mag_r=np.where(ids % 11 == 0, np.nan, rng.uniform(16, 17.7, COUNT)),
    )
    with known_fits.database.engine.connect() as connection:
        ages, epochs = read_edges_gyr(connection, 1)
        batches = list(own_posteriors(connection, 1, ids, 64))
    for cosmic in (True, False):
        sums = CellSums(ages, epochs if cosmic else None)
        for batch in batches:
            sums.add(batch.galaxies, weighted_moments(*batch[1:]), batch.spectrum_id % 3)
        for found, parts in ((sums.by_part(), ids % 3), ({0: sums.total()}, 0 * ids)):
            plain = known_fits.query(PLAIN, ids=ids.tolist(), parts=parts.tolist(), cosmic=cosmic)
            assert set(plain.part) == set(found)
            assert (np.sum([*plain.extrapolated]) > 0) == cosmic
            for row in plain.to_dict("records"):
                for name, values in found[row["part"]].to_lists().items():
                    assert values == pytest.approx(row[name], rel=1e-9), name
