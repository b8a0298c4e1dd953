DROP FUNCTION
    sfhcat.sum_cells, sfhcat.sum_histories, sfhcat.mass_scale_error, sfhcat.density_error, sfhcat.systematic_cov,
    sfhcat.epoch_percentiles, sfhcat.type_rows, sfhcat.cosmic_rows, sfhcat.mass_function_rows;

-- Views that collaborators made on these are put back by the upgrade.
DROP FUNCTION public.selection_sfh, public.selection_cosmic_sfh, public.selection_mass_function CASCADE;

CREATE FUNCTION sfhcat.multiply(map float8[], vector float8[]) RETURNS float8[]
LANGUAGE sql IMMUTABLE STRICT AS $$
    SELECT ARRAY(
        SELECT sum(element * vector[(k - 1) % cardinality(vector) + 1])
        FROM unnest(map) WITH ORDINALITY AS piece(element, k)
        GROUP BY (k - 1) / cardinality(vector) ORDER BY (k - 1) / cardinality(vector)
    )
$$;

CREATE FUNCTION sfhcat.sum_cells(
    the_run integer, spectrum_ids bigint[], parts bigint[], cosmic boolean, n_bins integer, epochs float8[],
    is_learned boolean, equally boolean
) RETURNS TABLE (
    part bigint, luminosity_class smallint, epochs_seen integer, n bigint, weight float8, mass float8,
    lookback_gyr float8, oldest_age_gyr float8, mean float8[], sample float8[], noise float8[], spread float8[]
) LANGUAGE plpgsql STABLE SET jit = off AS $$
DECLARE
    element record;
BEGIN
    -- An aggregate for each element is many times quicker than a row for each. Those above and below the
    -- diagonal are spelled alike, so they are computed once. A mean is never quite 0, so that an empty
    -- bin still shows where its mass would go.
    SELECT
        string_agg(format('greatest(sum(w * m[%s]), 1e-12 * sum(w * mass))', i), ', ' ORDER BY i)
            FILTER (WHERE i = j) AS mean,
        string_agg(format('sum(w * w * m[%s] * m[%s])', low, high), ', ' ORDER BY i, j) AS sample,
        string_agg(format('sum(w * w * cov[%s])', place), ', ' ORDER BY i, j) AS noise,
        string_agg(format('sum(w / mass * cov[%s])', place), ', ' ORDER BY i, j) AS spread
    INTO element
    FROM generate_series(1, n_bins) AS i, generate_series(1, n_bins) AS j,
        LATERAL (SELECT least(i, j) AS low, greatest(i, j) AS high) AS pair,
        LATERAL (SELECT (low - 1) * n_bins + high AS place) AS flat;

    RETURN QUERY EXECUTE format($query$
        WITH member AS (
            SELECT
                part, CASE WHEN $6 THEN 1 ELSE weight END AS w, oldest_age_gyr,
                %1$I.mass_formed::float8 AS mass, %1$I.bin_mass::float8[] AS m, %1$I.bin_mass_cov AS cov,
                CASE WHEN $4 THEN lookback_gyr ELSE 0 END AS lookback_gyr,
                CASE WHEN $4 THEN luminosity_class END AS luminosity_class
            FROM (SELECT DISTINCT * FROM unnest($2, $3) AS given(id, part)) AS chosen
            JOIN sfhcat.summary_member ON run_id = $1 AND spectrum_id = chosen.id
            LEFT JOIN sfhcat.population_member USING (run_id, spectrum_id)
            WHERE %1$I.run_id IS NOT NULL AND ($6 OR weight IS NOT NULL)
            OFFSET 0  -- or the cast would be repeated for each element
        )
        SELECT
            part, luminosity_class, cardinality($5) - width_bucket(lookback_gyr, $5) AS epochs_seen,
            count(*), sum(w), sum(w * mass),
            sum(w * lookback_gyr) / sum(w), sum(w * mass * oldest_age_gyr) / sum(w * mass),
            ARRAY[%2$s], ARRAY[%3$s], ARRAY[%4$s], ARRAY[%5$s]
        FROM member
        GROUP BY part, luminosity_class, epochs_seen, floor(lookback_gyr / 0.1)
    $query$, CASE WHEN is_learned THEN 'population_member' ELSE 'summary_member' END,
        element.mean, element.sample, element.noise, element.spread)
    USING the_run, spectrum_ids, parts, cosmic, ARRAY(SELECT unnest(epochs) ORDER BY 1), equally;
END $$;

CREATE FUNCTION sfhcat.sum_histories(
    the_run integer, spectrum_ids bigint[], parts bigint[], cosmic boolean,
    is_learned boolean DEFAULT false, equally boolean DEFAULT false
) RETURNS SETOF sfhcat.history_sum LANGUAGE plpgsql STABLE SET jit = off AS $$
DECLARE
    ages float8[] := (SELECT age_edges_gyr FROM sfhcat.run WHERE id = the_run);
    epochs float8[] := CASE
        WHEN cosmic THEN (SELECT epoch_edges_gyr FROM sfhcat.summary WHERE run_id = the_run) ELSE ages END;
    n_bins integer := cardinality(ages) - 1;
    n_epochs integer := cardinality(epochs) - 1;
    -- So many galaxies of one luminosity must see an epoch to speak alone for those that do not.
    enough_galaxies CONSTANT float8 := 10;
BEGIN
    RETURN QUERY
    WITH cell AS MATERIALIZED (
        SELECT row_number() OVER () AS id, *
        FROM sfhcat.sum_cells(the_run, spectrum_ids, parts, cosmic, n_bins, epochs, is_learned, equally)
    ),

    -- A galaxy shows nothing later than its own look-back time. The nearer galaxies of its luminosity
    -- stand in for it then, and as far as they are too few, its own latest rate is carried forward.
    visibility AS (
        SELECT
            cell.id, e, cell.lookback_gyr, cell.oldest_age_gyr, cell.mean, seen,
            CASE WHEN e <= cell.epochs_seen THEN cell.n ELSE 0 END AS n,
            sum(cell.weight * seen) OVER peers / sum(cell.weight) OVER peers AS seen_by_peers,
            least(1, sum(cell.n * seen) OVER peers / enough_galaxies) AS trust
        FROM cell, generate_series(1, n_epochs) AS e,
            sfhcat.share_within(epochs[e + 1], epochs[e], cell.lookback_gyr, 'Infinity') AS seen
        WINDOW peers AS (PARTITION BY cell.luminosity_class, e)
    ),
    piece AS (
        SELECT
            id, e, b, n, mean[b] AS mass,
            CASE WHEN seen > 0 THEN
                sfhcat.share_within(least(span.lo, span.hi - 1e-6), span.hi, epochs[e + 1], epochs[e])
                * (1 + trust * (1 / seen_by_peers - 1))
            ELSE 0 END AS observed,
            CASE WHEN b = n_bins THEN
                (1 - trust) * (1 - seen) * (epochs[e] - epochs[e + 1]) / ages[n_bins]
            ELSE 0 END AS carried
        FROM visibility, generate_series(1, n_bins) AS b,
            -- No star is older than the universe, whatever the fit allowed.
            LATERAL (
                SELECT
                    lookback_gyr + ages[b + 1] AS lo,
                    least(lookback_gyr + least(ages[b], CASE WHEN cosmic THEN oldest_age_gyr END), epochs[1]) AS hi
            ) AS span
    ),
    shift AS MATERIALIZED (
        SELECT
            id,
            array_agg(observed + carried ORDER BY e, b) AS map,
            array_agg((observed + carried) * mass ORDER BY e, b) AS response,
            array_agg(carried * mass ORDER BY e) FILTER (WHERE b = n_bins) AS extrapolated,
            array_agg(n::float8 ORDER BY e) FILTER (WHERE b = n_bins) AS n
        FROM piece
        GROUP BY id
    )

    SELECT
        cell.part,
        sfhcat.sum_arrays(shift.n)::bigint[],
        sum(cell.mass * cell.oldest_age_gyr) / sum(cell.mass),
        sfhcat.sum_arrays(cell.mean),
        sfhcat.sum_arrays(shift.response),
        sfhcat.sum_arrays(shift.extrapolated),
        sfhcat.sum_arrays(sfhcat.propagate(shift.map, cell.sample)),
        sfhcat.sum_arrays(sfhcat.propagate(shift.map, cell.noise)),
        sfhcat.sum_arrays(cell.spread)
    FROM cell JOIN shift USING (id)
    GROUP BY cell.part;
END $$;

CREATE TYPE sfhcat.shared_sum AS (
    library_mass float8[],  -- (libraries, bins) mass formed; NULL if the run has learned no prior
    shifts float8[],        -- (shifts, bins) its change by each independent error of the learning
    density_gain float8     -- the error of the density, per error of the scale of masses
);

CREATE FUNCTION sfhcat.density_gain(the_run integer, spectrum_ids bigint[]) RETURNS float8
LANGUAGE plpgsql STABLE AS $$
DECLARE
    rim_dex CONSTANT float8 := 0.2;
BEGIN
    RETURN (
        SELECT greatest(1, 1 + sum(mass * (enters - leaves)) / sum(mass) / rim_dex / ln(10))
        FROM (
            SELECT
                weight * mass_formed AS mass,
                (log_mass < min(log_mass) OVER () + rim_dex)::integer AS enters,
                (log_mass > max(log_mass) OVER () - rim_dex)::integer AS leaves
            FROM sfhcat.summary_member
            WHERE run_id = the_run AND spectrum_id IN (SELECT unnest(spectrum_ids)) AND weight IS NOT NULL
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
    result.density_gain := CASE WHEN cosmic THEN sfhcat.density_gain(the_run, spectrum_ids) ELSE 0 END;
    RETURN result;
END $$;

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

CREATE FUNCTION sfhcat.epoch_percentiles(
    the_run integer, total sfhcat.history_sum, shared sfhcat.shared_sum, is_learned boolean
) RETURNS TABLE (
    epoch integer, mass_mean float8, frac_mean float8,
    mass float8[], cum_mass float8[], frac float8[], cum_frac float8[]
) LANGUAGE plpgsql STABLE STRICT AS $$
DECLARE
    errors record := sfhcat.systematics(the_run, total, shared, is_learned);
    means float8[] := sfhcat.multiply(total.response, array_fill(1::float8, ARRAY[cardinality(total.bin_mass)]));
    centres float8[] := sfhcat.multiply(total.response, errors.centring);
    all_mass float8 := (SELECT sum(m) FROM unnest(means) AS m);
    -- The scatter of n galaxies about their own mean is (n - 1) / n of that about the true one.
    effective_n float8 := greatest(2, all_mass ^ 2 / (SELECT sum(c) FROM unnest(total.sample_cov) AS c));
    cov float8[] := ARRAY(
        SELECT sample * effective_n / (effective_n - 1) + noise + systematic
        FROM unnest(total.sample_cov, total.noise_cov, errors.covariance)
            WITH ORDINALITY AS term(sample, noise, systematic, k)
        ORDER BY k
    );
    -- The errors keep their relative sizes.
    moved float8[] := ARRAY(
        SELECT CASE WHEN i = j AND means[i] > 0 THEN centres[i] / means[i] ELSE 0 END
        FROM generate_subscripts(means, 1) AS i, generate_subscripts(means, 1) AS j ORDER BY i, j
    );
    noise_cov float8[] := sfhcat.propagate(moved, total.noise_cov);
BEGIN
    cov := sfhcat.propagate(moved, cov);
    FOR e IN 1..coalesce(cardinality(means), 0) LOOP
        epoch := e;
        mass_mean := means[e];
        frac_mean := means[e] / all_mass;
        mass := sfhcat.span_percentiles(centres, noise_cov, cov, e, e, false);
        frac := sfhcat.span_percentiles(centres, noise_cov, cov, e, e, true);
        -- What has formed can only grow, which separate log-normals do not know.
        SELECT array_agg(greatest(old_mass, new_mass) ORDER BY k), array_agg(greatest(old_frac, new_frac) ORDER BY k)
        INTO cum_mass, cum_frac
        FROM unnest(
            cum_mass, sfhcat.span_percentiles(centres, noise_cov, cov, 1, e, false),
            cum_frac, sfhcat.span_percentiles(centres, noise_cov, cov, 1, e, true)
        ) WITH ORDINALITY AS level(old_mass, new_mass, old_frac, new_frac, k);
        RETURN NEXT;
    END LOOP;
END $$;

CREATE FUNCTION sfhcat.type_rows(
    the_run integer, the_method text, the_morphology text, total sfhcat.history_sum, shared sfhcat.shared_sum
) RETURNS SETOF sfhcat.type_summary LANGUAGE sql STABLE AS $$
    SELECT
        run.name, the_method, the_morphology, bin, edge.lo, edge.hi, coalesce(total.n_galaxies[bin], 0)::integer,
        frac_mean, frac[1], frac[2], frac[3], frac[4], frac[5],
        frac[1] / years, frac[2] / years, frac[3] / years, frac[4] / years, frac[5] / years,
        cum_frac[1], cum_frac[2], cum_frac[3], cum_frac[4], cum_frac[5]
    FROM sfhcat.run
    CROSS JOIN generate_series(1, cardinality(run.age_edges_gyr) - 1) AS bin
    CROSS JOIN LATERAL (
        SELECT
            least(run.age_edges_gyr[bin + 1], total.oldest_age_gyr) AS lo,
            least(run.age_edges_gyr[bin], total.oldest_age_gyr) AS hi
    ) AS edge
    CROSS JOIN LATERAL (SELECT nullif(edge.hi - edge.lo, 0) * 1e9 AS years) AS length
    LEFT JOIN sfhcat.epoch_percentiles(the_run, total, shared, the_method = 'population') ON epoch = bin
    WHERE run.id = the_run
    ORDER BY bin
$$;

CREATE FUNCTION sfhcat.cosmic_rows(
    the_run integer, the_method text, mass_lo float8, mass_hi float8, total sfhcat.history_sum,
    shared sfhcat.shared_sum
) RETURNS SETOF sfhcat.cosmic_summary LANGUAGE sql STABLE AS $$
    SELECT
        run.name, the_method, mass_lo, mass_hi, bin, epoch_edges_gyr[bin + 1], epoch_edges_gyr[bin],
        epoch_edges_z[bin + 1], epoch_edges_z[bin], coalesce(total.n_galaxies[bin], 0)::integer,
        mass_mean * rate, mass[1] * rate, mass[2] * rate, mass[3] * rate, mass[4] * rate, mass[5] * rate,
        cum_frac[1], cum_frac[2], cum_frac[3], cum_frac[4], cum_frac[5],
        cum_mass[1] * density, cum_mass[2] * density, cum_mass[3] * density, cum_mass[4] * density,
        cum_mass[5] * density,
        total.extrapolated[bin] / nullif(mass_mean, 0)
    FROM sfhcat.run
    JOIN sfhcat.summary ON summary.run_id = run.id
    CROSS JOIN generate_series(1, cardinality(epoch_edges_gyr) - 1) AS bin
    CROSS JOIN LATERAL (
        SELECT
            CASE WHEN has_densities THEN 1 END AS density,
            CASE WHEN has_densities AND total.n_galaxies[bin] > 0
                THEN 1e-9 / (epoch_edges_gyr[bin] - epoch_edges_gyr[bin + 1]) END AS rate
    ) AS factor
    LEFT JOIN sfhcat.epoch_percentiles(the_run, total, shared, the_method = 'population') ON epoch = bin
    WHERE run.id = the_run
    ORDER BY bin
$$;

CREATE FUNCTION sfhcat.mass_function_rows(the_run integer, spectrum_ids bigint[], equally boolean DEFAULT false)
RETURNS SETOF sfhcat.mass_function_summary LANGUAGE plpgsql STABLE AS $$
DECLARE
    width_dex CONSTANT float8 := 0.25;
BEGIN
    RETURN QUERY
    WITH counted AS (
        SELECT
            floor(log_mass / width_dex) * width_dex AS lo, count(*)::integer AS n,
            sum(w) / width_dex AS phi, sum(w * w) / sum(w) ^ 2 AS sample_variance,
            sum(w * log_mass_err ^ 2) / sum(w) AS mass_variance
        FROM sfhcat.summary_member, LATERAL (SELECT CASE WHEN equally THEN 1 ELSE weight END AS w) AS weighed
        WHERE run_id = the_run AND spectrum_id IN (SELECT unnest(spectrum_ids)) AND w IS NOT NULL
        GROUP BY 1
    ),
    -- An error in the scale of all masses moves the function sideways, so it tells where that is steep.
    sloped AS (
        SELECT *, coalesce(regr_slope(log(phi), lo) OVER neighbours, 0) AS slope
        FROM counted
        WINDOW neighbours AS (ORDER BY lo RANGE BETWEEN 1.5 * width_dex PRECEDING AND 1.5 * width_dex FOLLOWING)
    ),
    -- Scatter carries more galaxies down a slope than up it (Eddington bias). Where ln phi is a parabola,
    -- this undoes a Gaussian's exactly. No function that was scattered can bend as sharply as the Gaussian.
    bent AS (
        SELECT *, greatest(
            1 + mass_variance * ln(10) * coalesce(regr_slope(slope, lo) OVER neighbours, 0), 0.5
        ) AS narrowing
        FROM sloped
        WINDOW neighbours AS (ORDER BY lo RANGE BETWEEN 1.5 * width_dex PRECEDING AND 1.5 * width_dex FOLLOWING)
    )
    SELECT
        run.name, lo, lo + width_dex, n, known.phi, p[1], p[2], p[3], p[4], p[5],
        bent.phi / sum(bent.phi) OVER (), known.phi * exp(correction), q[1], q[2], q[3], q[4], q[5]
    FROM bent
    JOIN sfhcat.run ON run.id = the_run
    JOIN sfhcat.summary ON summary.run_id = the_run
    CROSS JOIN LATERAL (
        SELECT
            CASE WHEN has_densities AND NOT equally THEN bent.phi END AS phi,
            sample_variance + (slope * mass_scale_error) ^ 2 AS variance,
            -least(mass_variance * (ln(10) * slope) ^ 2 / narrowing + ln(narrowing), 20) / 2
                + 0 * mass_variance AS correction  -- NULL where the masses' errors are
    ) AS known
    CROSS JOIN sfhcat.log_normal_percentiles(known.phi, variance) AS p
    -- The masses' errors may be off by a quarter, and the correction by half.
    CROSS JOIN sfhcat.log_normal_percentiles(known.phi * exp(correction), variance + (correction / 2) ^ 2) AS q
    ORDER BY lo;
END $$;
