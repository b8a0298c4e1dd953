-- The errors that every galaxy shares, and that no number of galaxies averages away. They are measured on
-- the galaxies of each sum, under the learned prior. The sizes of what cannot be are in sfhcat.summary.

CREATE TYPE sfhcat.shared_sum AS (
    library_mass float8[],  -- (libraries, bins) mass formed; NULL if the run has learned no prior
    shifts float8[],        -- (shifts, bins) its change by each independent error of the learning
    density_gain float8,    -- the error of the density, per error of the scale of masses
    dominant_note text
);

-- A sentence for each galaxy that holds over a fifth of a sum, as one with a wrong Vmax or mass does.
CREATE FUNCTION sfhcat.name_dominant(spectrum_ids bigint[], amounts float8[], what text) RETURNS text
LANGUAGE sql STABLE AS $$
    SELECT string_agg(
        format('Spectrum %s%s holds %s%% of %s.', id, (
            SELECT ' (' || coalesce(plate || '-' || mjd || '-' || fiber, name, targetid::text) || ')'
            FROM sfhcat.spectrum WHERE spectrum.id = member.id
        ), round(100 * share), what),
        ' ' ORDER BY share DESC, id
    )
    FROM (SELECT id, amount / sum(amount) OVER () AS share FROM unnest(spectrum_ids, amounts) AS given(id, amount)) AS member
    WHERE share > 0.2 + 1e-9
$$;

-- Masses that are too high also bring galaxies in across a selection's lower limit of mass, which more than
-- doubles the error where the mass function is steep.
CREATE FUNCTION sfhcat.density_gain(log_masses real[], masses float8[]) RETURNS float8
LANGUAGE plpgsql IMMUTABLE AS $$
DECLARE
    rim_dex CONSTANT float8 := 0.2;
    lowest real;
    highest real;
BEGIN
    SELECT min(log_mass), max(log_mass) INTO lowest, highest FROM unnest(log_masses) AS log_mass;
    RETURN (
        SELECT greatest(1, 1 + sum(mass * (enters - leaves)) / sum(mass) / rim_dex / ln(10))
        FROM (
            SELECT
                mass,
                (log_mass < lowest + rim_dex)::integer AS enters,
                (log_mass > highest - rim_dex)::integer AS leaves
            FROM (SELECT unnest(log_masses) AS log_mass, unnest(masses) AS mass) AS given
        ) AS member
    );
END $$;

CREATE FUNCTION sfhcat.sum_shared(the_run integer, spectrum_ids bigint[], cosmic boolean, equally boolean)
RETURNS sfhcat.shared_sum LANGUAGE plpgsql STABLE SET jit = off AS $$
DECLARE
    result sfhcat.shared_sum;
    sums text := (
        SELECT format(
            'ARRAY[%s], ARRAY[%s]',
            (SELECT string_agg(format('sum(w * m[%s])', k), ', ') FROM generate_subscripts(library_mass, 1) AS k),
            (SELECT string_agg(format('sum(w * s[%s])', k), ', ') FROM generate_subscripts(shifts, 1) AS k)
        )
        FROM sfhcat.population_member WHERE run_id = the_run LIMIT 1
    );
BEGIN
    IF sums IS NOT NULL THEN
        EXECUTE format($query$
            SELECT %s FROM (
                SELECT CASE WHEN $3 THEN 1 ELSE weight END AS w, library_mass AS m, shifts AS s
                FROM sfhcat.summary_member JOIN sfhcat.population_member USING (run_id, spectrum_id)
                WHERE run_id = $1 AND spectrum_id IN (SELECT unnest($2))
            ) AS member
            HAVING count(w) > 0
        $query$, sums) INTO result.library_mass, result.shifts USING the_run, spectrum_ids, equally;
    END IF;
    SELECT
        CASE WHEN cosmic THEN sfhcat.density_gain(array_agg(log_mass), array_agg(w * mass_formed)) ELSE 0 END,
        sfhcat.name_dominant(array_agg(spectrum_id), array_agg(w * mass_formed), 'the mass formed')
    INTO result.density_gain, result.dominant_note
    FROM sfhcat.summary_member, LATERAL (SELECT CASE WHEN equally THEN 1 ELSE weight END AS w) AS weighed
    WHERE run_id = the_run AND spectrum_id IN (SELECT unnest(spectrum_ids)) AND w IS NOT NULL;
    RETURN result;
END $$;

-- The libraries' verdict on each bin's share of the mass. Its running sum is the median of theirs, since a
-- mean would follow one that strays. `covariance` is of the logs of the shares, over the libraries.
CREATE FUNCTION sfhcat.consensus(library_mass float8[], n_bins integer, OUT frac float8[], OUT covariance float8[])
LANGUAGE sql IMMUTABLE STRICT AS $$
    WITH share AS (
        SELECT library, b, greatest(mass / sum(mass) OVER (PARTITION BY library), 1e-12) AS frac
        FROM unnest(library_mass) WITH ORDINALITY AS piece(mass, k),
            LATERAL (SELECT (k - 1) / n_bins AS library, (k - 1) % n_bins AS b) AS place
    ),
    -- From the youngest bin on, or its small share would be lost in rounding.
    running AS (
        SELECT b, percentile_cont(0.5) WITHIN GROUP (ORDER BY since) AS since
        FROM (SELECT b, sum(frac) OVER (PARTITION BY library ORDER BY b DESC) AS since FROM share) AS own
        GROUP BY b
    )
    SELECT
        ARRAY(SELECT greatest(since - lead(since, 1, 0::float8) OVER (ORDER BY b), 1e-12) FROM running ORDER BY b),
        ARRAY(
            SELECT coalesce(covar_samp(ln(i.frac), ln(j.frac)), 0)
            FROM share AS i JOIN share AS j USING (library) GROUP BY i.b, j.b ORDER BY i.b, j.b
        )
$$;

-- The covariance of the masses formed in the epochs, and the factor that takes each bin's mass to its best
-- estimate. A sum under the run's own prior stays where it is, and its distance from there is an error.
CREATE FUNCTION sfhcat.systematics(
    the_run integer, total sfhcat.history_sum, shared sfhcat.shared_sum, is_learned boolean,
    OUT covariance float8[], OUT centring float8[]
) LANGUAGE sql STABLE AS $$
    WITH size AS (
        SELECT
            prior_share, model_error, age_error, mass_scale_error, correlation_dex, extrapolation_error,
            age_edges_gyr AS ages, cardinality(total.bin_mass) AS n_bins
        FROM sfhcat.summary JOIN sfhcat.run ON run.id = run_id
        WHERE run_id = the_run
    ),
    libraries AS MATERIALIZED (
        SELECT verdict.*, (SELECT sum(m) FROM unnest(shared.library_mass) AS m) * n_bins
            / cardinality(shared.library_mass) AS mass
        FROM size, sfhcat.consensus(shared.library_mass, n_bins) AS verdict
    ),
    bin AS MATERIALIZED (
        SELECT
            b, bin.mass, log((ages[b] + ages[b + 1]) / 2) AS log_age, sum(bin.mass) OVER () AS all_mass,
            libraries.mass * frac[b] AS best,
            coalesce(ln(libraries.mass * frac[b] / bin.mass), 0) AS distance
        FROM size, libraries, unnest(total.bin_mass) WITH ORDINALITY AS bin(mass, b)
    ),
    pair AS (
        SELECT i.b AS i, j.b AS j, i.mass * j.mass / i.all_mass ^ 2 AS weight,
            exp(-abs(i.log_age - j.log_age) / correlation_dex) AS correlation
        FROM size, bin AS i, bin AS j
    ),
    -- Mass that is misdated moves between the bins, and leaves their sum as it is.
    conserved AS (
        SELECT i, j, correlation,
            correlation + sum(weight * correlation) OVER ()
                - sum(weight * correlation) OVER (PARTITION BY i) / sum(weight) OVER (PARTITION BY i)
                - sum(weight * correlation) OVER (PARTITION BY j) / sum(weight) OVER (PARTITION BY j) AS exchange
        FROM pair
    ),
    relative AS (
        SELECT array_agg(
            (shared.density_gain * mass_scale_error) ^ 2
            + model_error ^ 2 * correlation + age_error ^ 2 * exchange
            + prior_share ^ 2 * i.all_mass / (i.mass * j.mass) * total.spread[(i.b - 1) * n_bins + j.b]
            -- Whole, and not as the error of their mean: the real stars are one more library.
            + coalesce(libraries.covariance[(i.b - 1) * n_bins + j.b], 0)
            + coalesce((
                SELECT sum(shared.shifts[k + i.b] * shared.shifts[k + j.b]) / (i.best * j.best)
                FROM generate_series(0, cardinality(shared.shifts) - 1, n_bins) AS k
            ), 0)
            + CASE WHEN is_learned THEN 0 ELSE i.distance * j.distance END
            ORDER BY i.b, j.b
        ) AS cov
        FROM size, libraries, conserved JOIN bin AS i ON i.b = conserved.i JOIN bin AS j ON j.b = conserved.j
    )
    SELECT
        sfhcat.add_arrays(
            sfhcat.propagate(total.response, relative.cov),
            sfhcat.propagate(total.extrapolated, ARRAY[extrapolation_error ^ 2])
        ),
        ARRAY(SELECT CASE WHEN is_learned THEN exp(distance) ELSE 1 END FROM bin ORDER BY b)
    FROM size, relative
$$;
