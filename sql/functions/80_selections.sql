-- The summaries of a collaborator's own selection. For a view's sample, they give that view's rows.

CREATE FUNCTION sfhcat.summarized_run(run_name text) RETURNS integer LANGUAGE plpgsql STABLE AS $$
DECLARE
    the_run integer := (SELECT id FROM sfhcat.run WHERE name = run_name);
BEGIN
    IF the_run IS NULL THEN
        RAISE 'there is no run named %', quote_nullable(run_name) USING HINT = 'The view `runs` lists them.';
    ELSIF NOT EXISTS (SELECT FROM sfhcat.summary WHERE run_id = the_run) THEN
        RAISE 'the galaxies of run % have no weights yet; `sfhcat summarize` makes them', quote_literal(run_name);
    END IF;
    RETURN the_run;
END $$;

CREATE FUNCTION sfhcat.one_of(choices text[], what text, given text) RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF (given = ANY (choices)) IS NOT TRUE THEN
        RAISE 'the % must be %, not %', what, array_to_string(choices, ' or '), quote_nullable(given);
    END IF;
    RETURN given;
END $$;

CREATE FUNCTION public.selection_ids(selection text) RETURNS bigint[]
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    ids bigint[] := (SELECT spectrum_ids FROM sfhcat.selection AS stored WHERE name = $1);
BEGIN
    IF ids IS NULL THEN
        RAISE 'there is no selection named %', quote_nullable($1) USING HINT = 'The view `selections` lists them.';
    END IF;
    RETURN ids;
END $$;
COMMENT ON FUNCTION public.selection_ids IS 'The spectrum_ids of a named selection, for the functions that take them.';

CREATE FUNCTION public.selection_left_out(spectrum_ids bigint[], run text DEFAULT 'default', weighting text DEFAULT 'vmax')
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
COMMENT ON FUNCTION public.selection_left_out IS 'The ids that the other functions leave out, each with the reason.';

CREATE FUNCTION sfhcat.selection_state(spectrum_ids bigint[], run_name text, method text, weighting text)
RETURNS TABLE (is_stale boolean, note text) LANGUAGE sql STABLE AS $$
    SELECT is_stale, nullif(concat_ws(' ', note, CASE WHEN method = 'population' THEN population_note END, (
        SELECT format(
            'Left out %s of %s ids: %s.',
            sum(n), (SELECT count(*) FROM (SELECT DISTINCT unnest(spectrum_ids)) AS given),
            string_agg(format('%s (%s)', reason, n), ', ' ORDER BY n DESC, reason)
        )
        FROM (
            SELECT reason, count(*) AS n FROM public.selection_left_out(spectrum_ids, run_name, weighting) GROUP BY 1
        ) AS counted
        HAVING count(*) > 0
    )), '')
    FROM sfhcat.summary_state WHERE run = run_name
$$;

CREATE FUNCTION public.selection_sfh(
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
COMMENT ON FUNCTION public.selection_sfh IS
    'The rows of type_sfh for the given galaxies. The method is ''galaxies'', or ''population'' under the '
    'catalog''s learned prior. The weighting is ''vmax'' or ''equal''. `note` counts the ids that were left out.';

CREATE FUNCTION public.selection_cosmic_sfh(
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
COMMENT ON FUNCTION public.selection_cosmic_sfh IS
    'The rows of cosmic_sfh for the given galaxies, as by selection_sfh. Densities need the weights of Vmax.';

CREATE FUNCTION public.selection_mass_function(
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
COMMENT ON FUNCTION public.selection_mass_function IS
    'The rows of stellar_mass_function for the given galaxies, as by selection_sfh. Weighted equally, they have '
    'a `share` and no density.';
