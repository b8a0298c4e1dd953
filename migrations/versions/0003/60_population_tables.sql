-- The tables of the learned prior, its summaries, and named selections.

ALTER TABLE sfhcat.summary
    ADD has_terms BOOLEAN DEFAULT 'false' NOT NULL,
    ADD prior_share DOUBLE PRECISION DEFAULT '0.25' NOT NULL,
    ADD model_error DOUBLE PRECISION DEFAULT '0.13' NOT NULL,
    ADD mass_scale_error DOUBLE PRECISION DEFAULT '0.22' NOT NULL,
    ADD age_error DOUBLE PRECISION DEFAULT '0' NOT NULL,
    ADD correlation_dex DOUBLE PRECISION DEFAULT '0.5' NOT NULL,
    ADD extrapolation_error DOUBLE PRECISION DEFAULT '0.3' NOT NULL;

ALTER TABLE sfhcat.summary_member ALTER completeness DROP NOT NULL, ALTER weight DROP NOT NULL;

ALTER TABLE sfhcat.summary_member
    ADD log_mass_err REAL,
    ADD log_mass_formed REAL,
    ADD log_luminosity REAL,
    ADD z REAL,
    ADD type_sign SMALLINT;

ALTER TABLE sfhcat.mass_function_summary
    ADD share DOUBLE PRECISION,
    ADD phi_corrected_mean DOUBLE PRECISION,
    ADD phi_corrected_p2p5 DOUBLE PRECISION,
    ADD phi_corrected_p16 DOUBLE PRECISION,
    ADD phi_corrected_p50 DOUBLE PRECISION,
    ADD phi_corrected_p84 DOUBLE PRECISION,
    ADD phi_corrected_p97p5 DOUBLE PRECISION,
    ADD CONSTRAINT mass_function_summary_phi_corrected_ordered CHECK (num_nulls(phi_corrected_p2p5, phi_corrected_p16, phi_corrected_p50, phi_corrected_p84, phi_corrected_p97p5) IN (0, 5) AND phi_corrected_p2p5 >= 0 AND phi_corrected_p2p5 <= phi_corrected_p16 AND phi_corrected_p16 <= phi_corrected_p50 AND phi_corrected_p50 <= phi_corrected_p84 AND phi_corrected_p84 <= phi_corrected_p97p5 AND phi_corrected_p97p5 < 'Infinity');

ALTER TABLE sfhcat.catalog_settings
    ADD evolution_mag_per_z DOUBLE PRECISION DEFAULT '0' NOT NULL;

CREATE OR REPLACE VIEW public.settings AS
SELECT
    area_deg2, mag_bright, mag_faint, z_min, z_max, h0, omega_m,
    concentration_late, concentration_early, type_log_mass_lo, type_log_mass_hi,
    to_jsonb(cosmic_log_mass_ranges) AS cosmic_log_mass_ranges,
    to_jsonb(epoch_edges_gyr) AS epoch_edges_gyr,
    is_demo, coalesce(dust_map, 'coarse') AS dust_map, evolution_mag_per_z
FROM sfhcat.catalog_settings;

CREATE TABLE sfhcat.population_member (
    spectrum_id BIGINT NOT NULL,
    run_id INTEGER NOT NULL,
    mass_formed REAL NOT NULL,
    bin_mass REAL[] NOT NULL,
    bin_mass_cov REAL[] NOT NULL,
    library_mass REAL[] NOT NULL,
    shifts REAL[] NOT NULL,
    log_age REAL[] NOT NULL,
    log_z REAL[] NOT NULL,
    log_mass_formed REAL[] NOT NULL,
    frac REAL[] NOT NULL,
    cum_frac REAL[] NOT NULL,
    CONSTRAINT population_member_pkey PRIMARY KEY (run_id, spectrum_id),
    CONSTRAINT population_member_run_id_fkey FOREIGN KEY(run_id) REFERENCES sfhcat.run (id) ON DELETE CASCADE
);
ALTER TABLE sfhcat.population_member ALTER bin_mass SET STORAGE MAIN;
ALTER TABLE sfhcat.population_member ALTER bin_mass_cov SET STORAGE MAIN;
ALTER TABLE sfhcat.population_member ALTER library_mass SET STORAGE MAIN;
ALTER TABLE sfhcat.population_member ALTER shifts SET STORAGE MAIN;
ALTER TABLE sfhcat.population_member ALTER log_age SET STORAGE MAIN;
ALTER TABLE sfhcat.population_member ALTER log_z SET STORAGE MAIN;
ALTER TABLE sfhcat.population_member ALTER log_mass_formed SET STORAGE MAIN;
ALTER TABLE sfhcat.population_member ALTER frac SET STORAGE MAIN;
ALTER TABLE sfhcat.population_member ALTER cum_frac SET STORAGE MAIN;
ALTER TABLE sfhcat.population_member ALTER bin_mass SET STATISTICS 0;
ALTER TABLE sfhcat.population_member ALTER bin_mass_cov SET STATISTICS 0;
ALTER TABLE sfhcat.population_member ALTER library_mass SET STATISTICS 0;
ALTER TABLE sfhcat.population_member ALTER shifts SET STATISTICS 0;
ALTER TABLE sfhcat.population_member ALTER log_age SET STATISTICS 0;
ALTER TABLE sfhcat.population_member ALTER log_z SET STATISTICS 0;
ALTER TABLE sfhcat.population_member ALTER log_mass_formed SET STATISTICS 0;
ALTER TABLE sfhcat.population_member ALTER frac SET STATISTICS 0;
ALTER TABLE sfhcat.population_member ALTER cum_frac SET STATISTICS 0;
ALTER TABLE sfhcat.population_member SET (toast_tuple_target=4080);

CREATE TABLE sfhcat.distribution_summary (
    run TEXT NOT NULL,
    morphology TEXT NOT NULL,
    log_mass_lo DOUBLE PRECISION NOT NULL,
    log_mass_hi DOUBLE PRECISION,
    component INTEGER NOT NULL,
    mean_age_lo_gyr DOUBLE PRECISION,
    mean_age_hi_gyr DOUBLE PRECISION,
    birthrate_lo DOUBLE PRECISION,
    birthrate_hi DOUBLE PRECISION,
    log_z_lo DOUBLE PRECISION,
    log_z_hi DOUBLE PRECISION,
    n_galaxies INTEGER,
    share DOUBLE PRECISION,
    share_lowest DOUBLE PRECISION,
    share_highest DOUBLE PRECISION,
    prior_share DOUBLE PRECISION,
    CONSTRAINT distribution_summary_pkey PRIMARY KEY (run, morphology, log_mass_lo, component),
    CONSTRAINT distribution_summary_run_fkey FOREIGN KEY(run) REFERENCES sfhcat.run (name) ON DELETE CASCADE ON UPDATE CASCADE
);

CREATE TABLE sfhcat.selection (
    name TEXT NOT NULL,
    weighting TEXT NOT NULL,
    n_unknown INTEGER NOT NULL,
    definition TEXT NOT NULL,
    created_at TIMESTAMP WITH TIME ZONE DEFAULT now() NOT NULL,
    spectrum_ids BIGINT[] NOT NULL,
    CONSTRAINT selection_pkey PRIMARY KEY (name),
    CONSTRAINT selection_weighting CHECK (weighting IN ('vmax', 'equal'))
);
