ALTER TYPE sfhcat.shared_sum ADD ATTRIBUTE dominant_note text;
DROP FUNCTION sfhcat.epoch_percentiles;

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

DROP FUNCTION sfhcat.density_gain;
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

CREATE OR REPLACE FUNCTION sfhcat.sum_shared(the_run integer, spectrum_ids bigint[], cosmic boolean, equally boolean)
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

CREATE FUNCTION sfhcat.mean_age_percentiles(edges_gyr float8[], mass float8[], cov float8[]) RETURNS float8[]
LANGUAGE sql IMMUTABLE STRICT AS $$
    WITH level AS (
        SELECT e, m, length, edges_gyr[e] - length / 2 AS middle, nullif(m, 0) / nullif(length, 0) AS rate
        FROM unnest(mass) WITH ORDINALITY AS given(m, e), LATERAL (SELECT edges_gyr[e] - edges_gyr[e + 1]) AS span(length)
    ),
    sloped AS (
        SELECT *,
            coalesce(2 / (1 + rate / lag(rate) OVER in_time), 0) - coalesce(2 / (1 + rate / lead(rate) OVER in_time), 1) AS fall
        FROM level WINDOW in_time AS (ORDER BY e)
    ),
    epoch AS (
        SELECT e, age, sum(m * age) OVER () AS moment, sum(m * age) OVER () / sum(m) OVER () AS mean_age
        FROM sloped, LATERAL (SELECT middle + length * fall / 12) AS centroid(age)
    )
    SELECT sfhcat.log_normal_percentiles(
        min(mean_age), (sfhcat.propagate(array_agg((age - mean_age) / moment ORDER BY e), cov))[1]
    )
    FROM epoch
$$;

CREATE FUNCTION sfhcat.half_mass_percentiles(edges_gyr float8[], cum_fracs float8[]) RETURNS float8[]
LANGUAGE sql IMMUTABLE STRICT AS $$
    SELECT array_agg(edges_gyr[e] - (edges_gyr[e] - edges_gyr[e + 1]) * (0.5 - before) / (after - before) ORDER BY (k - 1) % 5)
    FROM unnest(cum_fracs) WITH ORDINALITY AS given(after, k),
        LATERAL (SELECT (k + 4) / 5 AS e, coalesce(cum_fracs[k - 5], 0) AS before) AS place
    WHERE before < 0.5 AND after >= 0.5
$$;

CREATE FUNCTION sfhcat.with_clock_error(ages_gyr float8[], error_dex float8, oldest_gyr float8) RETURNS float8[]
LANGUAGE sql IMMUTABLE STRICT AS $$
    SELECT array_agg(least(ages_gyr[3] * 10 ^ (sign(k - 3) * |/ (log(age / ages_gyr[3]) ^ 2 + log(clock) ^ 2)), oldest_gyr) ORDER BY k)
    FROM unnest(ages_gyr, sfhcat.log_normal_percentiles(1, (ln(10) * error_dex) ^ 2)) WITH ORDINALITY AS level(age, clock, k)
$$;

CREATE FUNCTION sfhcat.epoch_percentiles(
    the_run integer, total sfhcat.history_sum, shared sfhcat.shared_sum, is_learned boolean, edges_gyr float8[]
) RETURNS TABLE (
    epoch integer, mass_mean float8, frac_mean float8,
    mass float8[], cum_mass float8[], frac float8[], cum_frac float8[], log_age float8[], t50 float8[]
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
    clock_error_dex float8 := (SELECT summary.clock_error_dex FROM sfhcat.summary WHERE run_id = the_run);
    cum_masses float8[];
    cum_fracs float8[];
BEGIN
    cov := sfhcat.propagate(moved, cov);
    FOR e IN 1..coalesce(cardinality(means), 0) LOOP
        -- What has formed can only grow, which separate log-normals do not know.
        SELECT array_agg(greatest(old_mass, new_mass) ORDER BY k), array_agg(greatest(old_frac, new_frac) ORDER BY k)
        INTO cum_mass, cum_frac
        FROM unnest(
            cum_mass, sfhcat.span_percentiles(centres, noise_cov, cov, 1, e, false),
            cum_frac, sfhcat.span_percentiles(centres, noise_cov, cov, 1, e, true)
        ) WITH ORDINALITY AS level(old_mass, new_mass, old_frac, new_frac, k);
        cum_masses := cum_masses || cum_mass;
        cum_fracs := cum_fracs || cum_frac;
    END LOOP;
    t50 := sfhcat.with_clock_error(sfhcat.half_mass_percentiles(edges_gyr, cum_fracs), clock_error_dex, edges_gyr[1]);
    log_age := ARRAY(
        SELECT 9 + log(age) FROM unnest(
            sfhcat.with_clock_error(sfhcat.mean_age_percentiles(edges_gyr, centres, cov), clock_error_dex, edges_gyr[1])
        ) AS age ORDER BY 1
    );
    FOR e IN 1..coalesce(cardinality(means), 0) LOOP
        epoch := e;
        mass_mean := means[e];
        frac_mean := means[e] / all_mass;
        mass := sfhcat.span_percentiles(centres, noise_cov, cov, e, e, false);
        frac := sfhcat.span_percentiles(centres, noise_cov, cov, e, e, true);
        cum_mass := cum_masses[5 * e - 4 : 5 * e];
        cum_frac := cum_fracs[5 * e - 4 : 5 * e];
        RETURN NEXT;
    END LOOP;
END $$;

CREATE OR REPLACE FUNCTION sfhcat.type_rows(
    the_run integer, the_method text, the_morphology text, total sfhcat.history_sum, shared sfhcat.shared_sum
) RETURNS SETOF sfhcat.type_summary LANGUAGE sql STABLE AS $$
    SELECT
        run.name, the_method, the_morphology, bin, edge.lo, edge.hi, coalesce(total.n_galaxies[bin], 0)::integer,
        frac_mean, frac[1], frac[2], frac[3], frac[4], frac[5],
        frac[1] / years, frac[2] / years, frac[3] / years, frac[4] / years, frac[5] / years,
        cum_frac[1], cum_frac[2], cum_frac[3], cum_frac[4], cum_frac[5],
        log_age[1], log_age[2], log_age[3], log_age[4], log_age[5], t50[1], t50[2], t50[3], t50[4], t50[5],
        CASE WHEN epoch IS NOT NULL THEN shared.dominant_note END
    FROM sfhcat.run
    CROSS JOIN generate_series(1, cardinality(run.age_edges_gyr) - 1) AS bin
    CROSS JOIN LATERAL (
        SELECT
            least(run.age_edges_gyr[bin + 1], total.oldest_age_gyr) AS lo,
            least(run.age_edges_gyr[bin], total.oldest_age_gyr) AS hi
    ) AS edge
    CROSS JOIN LATERAL (SELECT nullif(edge.hi - edge.lo, 0) * 1e9 AS years) AS length
    LEFT JOIN sfhcat.epoch_percentiles(the_run, total, shared, the_method = 'population', ARRAY(
        SELECT least(age, total.oldest_age_gyr) FROM sfhcat.run, unnest(age_edges_gyr) AS age
        WHERE id = the_run ORDER BY age DESC
    )) ON epoch = bin
    WHERE run.id = the_run
    ORDER BY bin
$$;

CREATE OR REPLACE FUNCTION sfhcat.cosmic_rows(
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
        total.extrapolated[bin] / nullif(mass_mean, 0),
        log_age[1], log_age[2], log_age[3], log_age[4], log_age[5], t50[1], t50[2], t50[3], t50[4], t50[5],
        CASE WHEN epoch IS NOT NULL THEN shared.dominant_note END
    FROM sfhcat.run
    JOIN sfhcat.summary ON summary.run_id = run.id
    CROSS JOIN generate_series(1, cardinality(epoch_edges_gyr) - 1) AS bin
    CROSS JOIN LATERAL (
        SELECT
            CASE WHEN has_densities THEN 1 END AS density,
            CASE WHEN has_densities AND total.n_galaxies[bin] > 0
                THEN 1e-9 / (epoch_edges_gyr[bin] - epoch_edges_gyr[bin + 1]) END AS rate
    ) AS factor
    LEFT JOIN sfhcat.epoch_percentiles(
        the_run, total, shared, the_method = 'population',
        (SELECT epoch_edges_gyr FROM sfhcat.summary WHERE run_id = the_run)
    ) ON epoch = bin
    WHERE run.id = the_run
    ORDER BY bin
$$;

CREATE OR REPLACE FUNCTION sfhcat.mass_function_rows(the_run integer, spectrum_ids bigint[], equally boolean DEFAULT false)
RETURNS SETOF sfhcat.mass_function_summary LANGUAGE plpgsql STABLE AS $$
DECLARE
    width_dex CONSTANT float8 := 0.25;
BEGIN
    RETURN QUERY
    WITH counted AS (
        SELECT
            floor(log_mass / width_dex) * width_dex AS lo, count(*)::integer AS n,
            sum(w) / width_dex AS phi, sum(w * w) / sum(w) ^ 2 AS sample_variance,
            sum(w * log_mass_err ^ 2) / sum(w) AS mass_variance,
            -- With five or fewer, some galaxy always holds a fifth.
            CASE WHEN count(*) > 5 THEN sfhcat.name_dominant(
                array_agg(spectrum_id), array_agg(w), format('the bin from log M = %s', min(floor(log_mass / width_dex) * width_dex))
            ) END AS dominant_note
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
        bent.phi / sum(bent.phi) OVER (), known.phi * exp(correction), q[1], q[2], q[3], q[4], q[5],
        bent.dominant_note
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

CREATE OR REPLACE VIEW sfhcat.summary_state AS
SELECT
    run.id AS run_id,
    run.name AS run,
    reason.staleness IS NOT NULL AS is_stale,
    nullif(concat_ws(' ', reason.staleness || ': run `sfhcat summarize`.', summary.note), '') AS note,
    CASE WHEN summary.summarized_at IS NOT NULL AND summary.n_fitted > 0 AND NOT summary.has_terms THEN
        'The method ''population'' is not available: the run''s fits lack the terms that it needs, as do all of '
        'the paper preset and of version 0.1.'
    END AS population_note
FROM sfhcat.run
LEFT JOIN sfhcat.summary ON summary.run_id = run.id
JOIN sfhcat.summary_inputs AS inputs ON inputs.run_id = run.id
CROSS JOIN LATERAL (
    SELECT CASE
        WHEN summary.run_id IS NULL THEN 'The run has no summary yet'
        WHEN summary.n_finished <> inputs.n_finished THEN 'The summary is older than the fits'
        WHEN summary.revision <> inputs.revision THEN 'The summary is older than the galaxies or the settings'
        WHEN summary.summarized_at IS NULL THEN 'The summary is being renewed. If that was interrupted'
    END AS staleness
) AS reason;

CREATE OR REPLACE VIEW public.summaries AS
SELECT
    state.run,
    summary.summarized_at,
    state.is_stale,
    summary.n_sample,
    summary.n_fitted,
    summary.n_sample - summary.n_fitted AS n_unfitted,
    summary.n_stacks,
    summary.n_stacks_fitted,
    nullif(concat_ws(' ', state.note, state.population_note, (
        -- A small sum always has such a galaxy, and only its own rows say so.
        SELECT string_agg(format('In %s: %s', sample, dominant_note), ' ' ORDER BY sample)
        FROM (
            SELECT run, method, bin, n_galaxies, dominant_note, format('the %s types', morphology) AS sample
            FROM sfhcat.type_summary
            UNION ALL
            SELECT run, method, bin, n_galaxies, dominant_note, format('log M %s-%s', log_mass_lo, log_mass_hi)
            FROM sfhcat.cosmic_summary
        ) AS history
        WHERE run = state.run AND method = 'galaxies' AND bin = 1 AND n_galaxies >= 10 AND dominant_note IS NOT NULL
    )), '') AS note,
    summary.n_flagged
FROM sfhcat.summary_state AS state
LEFT JOIN sfhcat.summary USING (run_id);

CREATE OR REPLACE VIEW public.type_sfh AS
SELECT
    run, method, morphology, bin, age_lo_gyr, age_hi_gyr, n_galaxies, frac_mean,
    frac_p2p5, frac_p16, frac_p50, frac_p84, frac_p97p5,
    sfr_p2p5, sfr_p16, sfr_p50, sfr_p84, sfr_p97p5,
    cum_frac_p2p5, cum_frac_p16, cum_frac_p50, cum_frac_p84, cum_frac_p97p5,
    is_stale,
    nullif(concat_ws(' ', note, CASE WHEN method = 'population' THEN population_note END, dominant_note), '') AS note,
    log_age_p2p5, log_age_p16, log_age_p50, log_age_p84, log_age_p97p5,
    t50_gyr_p2p5, t50_gyr_p16, t50_gyr_p50, t50_gyr_p84, t50_gyr_p97p5
FROM sfhcat.type_summary
JOIN sfhcat.summary_state USING (run);

CREATE OR REPLACE VIEW public.cosmic_sfh AS
SELECT
    run, method, log_mass_lo, log_mass_hi, bin, lookback_lo_gyr, lookback_hi_gyr, z_lo, z_hi, n_galaxies, sfrd_mean,
    sfrd_p2p5, sfrd_p16, sfrd_p50, sfrd_p84, sfrd_p97p5,
    cum_frac_p2p5, cum_frac_p16, cum_frac_p50, cum_frac_p84, cum_frac_p97p5,
    cum_density_p2p5, cum_density_p16, cum_density_p50, cum_density_p84, cum_density_p97p5,
    extrapolated_frac, is_stale,
    nullif(concat_ws(' ', note, CASE WHEN method = 'population' THEN population_note END, dominant_note), '') AS note,
    log_age_p2p5, log_age_p16, log_age_p50, log_age_p84, log_age_p97p5,
    t50_gyr_p2p5, t50_gyr_p16, t50_gyr_p50, t50_gyr_p84, t50_gyr_p97p5
FROM sfhcat.cosmic_summary
JOIN sfhcat.summary_state USING (run);

CREATE OR REPLACE VIEW public.stellar_mass_function AS
SELECT
    run, log_mass_lo, log_mass_hi, n_galaxies, phi_mean, phi_p2p5, phi_p16, phi_p50, phi_p84, phi_p97p5,
    is_stale, nullif(concat_ws(' ', note, dominant_note), '') AS note, share, phi_corrected_mean,
    phi_corrected_p2p5, phi_corrected_p16, phi_corrected_p50, phi_corrected_p84, phi_corrected_p97p5
FROM sfhcat.mass_function_summary
JOIN sfhcat.summary_state USING (run);

CREATE OR REPLACE VIEW public.galaxy_population_sfh AS
SELECT
    r.name AS run, p.spectrum_id, s.plate, s.mjd, s.fiber, bin,
    least(r.age_edges_gyr[bin + 1], m.oldest_age_gyr) AS age_lo_gyr,
    least(r.age_edges_gyr[bin], m.oldest_age_gyr) AS age_hi_gyr,
    coalesce(p.frac_mean[bin], p.bin_mass[bin] / p.mass_formed) AS frac_mean,
    p.frac[5 * bin - 4] AS frac_p2p5, p.frac[5 * bin - 3] AS frac_p16,
    p.frac[5 * bin - 2] AS frac_p50, p.frac[5 * bin - 1] AS frac_p84,
    p.frac[5 * bin] AS frac_p97p5,
    p.cum_frac[5 * bin - 4] AS cum_frac_p2p5, p.cum_frac[5 * bin - 3] AS cum_frac_p16,
    p.cum_frac[5 * bin - 2] AS cum_frac_p50, p.cum_frac[5 * bin - 1] AS cum_frac_p84,
    p.cum_frac[5 * bin] AS cum_frac_p97p5
FROM sfhcat.population_member AS p
JOIN sfhcat.run AS r ON r.id = p.run_id
JOIN sfhcat.spectrum AS s ON s.id = p.spectrum_id
JOIN sfhcat.summary_member AS m ON (m.run_id, m.spectrum_id) = (p.run_id, p.spectrum_id)
CROSS JOIN generate_subscripts(p.bin_mass, 1) AS bin;

CREATE OR REPLACE FUNCTION public.selection_left_out(spectrum_ids bigint[], run text DEFAULT 'default', weighting text DEFAULT 'vmax')
RETURNS TABLE (spectrum_id bigint, reason text)
LANGUAGE sql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    SELECT given.id, CASE
        WHEN g.spectrum_id IS NULL THEN 'no such spectrum'
        WHEN NOT g.is_primary THEN 'repeat observation'
        WHEN g.exclusion IS NOT NULL AND (way = 'vmax' OR f.status = 'skipped') THEN g.exclusion
        WHEN f.status IN ('failed', 'skipped') THEN 'fit ' || f.status
        WHEN f.status IS DISTINCT FROM 'done' THEN 'not fitted yet'
        WHEN f.log_mass_p50 IS NULL THEN 'no mass'
        WHEN f.flags & (SELECT failure_flags FROM sfhcat.summary WHERE run_id = the_run) <> 0 THEN 'flagged as failed'
        ELSE 'newer than the summary'
    END
    FROM sfhcat.summarized_run($2) AS the_run
    CROSS JOIN sfhcat.one_of('{vmax,equal}', 'weighting', $3) AS way
    CROSS JOIN (SELECT DISTINCT unnest($1) AS id) AS given
    LEFT JOIN public.galaxies AS g ON g.spectrum_id = given.id
    LEFT JOIN public.galaxy_fits AS f ON f.spectrum_id = given.id AND f.run = $2
    WHERE NOT EXISTS (
        SELECT FROM sfhcat.summary_member AS member
        WHERE run_id = the_run AND member.spectrum_id = given.id AND (way = 'equal' OR weight IS NOT NULL)
    )
    ORDER BY given.id
$$;

CREATE OR REPLACE FUNCTION public.selection_sfh(
    spectrum_ids bigint[], run text DEFAULT 'default', method text DEFAULT 'galaxies', weighting text DEFAULT 'vmax'
) RETURNS SETOF public.type_sfh
LANGUAGE sql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    SELECT
        run, method, morphology, bin, age_lo_gyr, age_hi_gyr, n_galaxies, frac_mean,
        frac_p2p5, frac_p16, frac_p50, frac_p84, frac_p97p5,
        sfr_p2p5, sfr_p16, sfr_p50, sfr_p84, sfr_p97p5,
        cum_frac_p2p5, cum_frac_p16, cum_frac_p50, cum_frac_p84, cum_frac_p97p5,
        is_stale, nullif(concat_ws(' ', note, dominant_note), ''),
        log_age_p2p5, log_age_p16, log_age_p50, log_age_p84, log_age_p97p5,
        t50_gyr_p2p5, t50_gyr_p16, t50_gyr_p50, t50_gyr_p84, t50_gyr_p97p5
    FROM sfhcat.summarized_run($2) AS the_run,
        sfhcat.one_of('{population,galaxies}', 'method', $3) AS how,
        sfhcat.one_of('{vmax,equal}', 'weighting', $4) AS way,
        sfhcat.type_rows(
            the_run, how, NULL,
            (SELECT total FROM sfhcat.sum_histories(the_run, $1, NULL, false, how = 'population', way = 'equal') AS total),
            sfhcat.sum_shared(the_run, $1, false, way = 'equal')
        ) AS found
    LEFT JOIN sfhcat.selection_state($1, $2, $3, $4) AS state ON true
    ORDER BY found.bin
$$;

CREATE OR REPLACE FUNCTION public.selection_cosmic_sfh(
    spectrum_ids bigint[], run text DEFAULT 'default', method text DEFAULT 'galaxies'
) RETURNS SETOF public.cosmic_sfh
LANGUAGE sql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    SELECT
        run, method, log_mass_lo, log_mass_hi, bin, lookback_lo_gyr, lookback_hi_gyr, z_lo, z_hi, n_galaxies, sfrd_mean,
        sfrd_p2p5, sfrd_p16, sfrd_p50, sfrd_p84, sfrd_p97p5,
        cum_frac_p2p5, cum_frac_p16, cum_frac_p50, cum_frac_p84, cum_frac_p97p5,
        cum_density_p2p5, cum_density_p16, cum_density_p50, cum_density_p84, cum_density_p97p5,
        extrapolated_frac, is_stale, nullif(concat_ws(' ', note, dominant_note), ''),
        log_age_p2p5, log_age_p16, log_age_p50, log_age_p84, log_age_p97p5,
        t50_gyr_p2p5, t50_gyr_p16, t50_gyr_p50, t50_gyr_p84, t50_gyr_p97p5
    FROM sfhcat.summarized_run($2) AS the_run,
        sfhcat.one_of('{population,galaxies}', 'method', $3) AS how,
        sfhcat.cosmic_rows(
            the_run, how, NULL, NULL,
            (SELECT total FROM sfhcat.sum_histories(the_run, $1, NULL, true, how = 'population') AS total),
            sfhcat.sum_shared(the_run, $1, true, false)
        ) AS found
    LEFT JOIN sfhcat.selection_state($1, $2, $3, 'vmax') AS state ON true
    ORDER BY found.bin
$$;

CREATE OR REPLACE FUNCTION public.selection_mass_function(
    spectrum_ids bigint[], run text DEFAULT 'default', weighting text DEFAULT 'vmax'
) RETURNS SETOF public.stellar_mass_function
LANGUAGE sql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    SELECT
        run, log_mass_lo, log_mass_hi, n_galaxies, phi_mean, phi_p2p5, phi_p16, phi_p50, phi_p84, phi_p97p5,
        is_stale, nullif(concat_ws(' ', note, dominant_note), ''), share, phi_corrected_mean,
        phi_corrected_p2p5, phi_corrected_p16, phi_corrected_p50, phi_corrected_p84, phi_corrected_p97p5
    FROM sfhcat.mass_function_rows(
        sfhcat.summarized_run($2), $1, sfhcat.one_of('{vmax,equal}', 'weighting', $3) = 'equal'
    )
    LEFT JOIN sfhcat.selection_state($1, $2, NULL, $3) ON true
    ORDER BY log_mass_lo
$$;
