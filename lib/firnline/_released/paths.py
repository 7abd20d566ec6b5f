"""Where the names of release 0.1.0 are now: old module, then present module, then the names.

`old=new` is a name that changed too. A module that is not listed has kept all its names.
"""

PACKAGES = {"atlas"}
"""Those that are gone altogether."""

MOVED = {
    "atlas.coverage": {"surface.atlas.coverage": "Coverage coverage"},
    "atlas.dem_change": {
        "surface.dem_change.kriged_epoch": "EpochModel",
        "surface.dem_change.epoch_models": "EpochModels epoch_models",
    },
    "atlas.epoch_crossovers": {"surface.dem_change.epoch_crossovers": "crossover_pass_variance crossover_changes"},
    "atlas.grounding": {
        "surface.grounding": "SHELF_SLOPE GroundingLine grounding_line line_shifts grounding_zones line_features"
    },
    "atlas.mapping": {"surface.atlas.mapping": "chosen_grids map_grids above_geoid dem_table"},
    "atlas.mean_change": {"surface.dem_change.mean_change": "mean_changes"},
    "atlas.profiles": {"surface.profiles": "Tongue Sections sections"},
    "atlas.sheets": {"surface.atlas.sheets": "Sheet atlas sheet_named sheet_table"},
    "atlas.surveys": {"surface.dem_change.surveys": "split_epochs epoch_name"},
    "change.autoregression": {
        "change.published.ferguson_trend": "MAX_ORDER ArTrends ar_trends",
        "change.published.ferguson_gaps": "MIN_MONTHS",
    },
    "change.basin_series": {"change.basins.series": "BasinSeries"},
    "change.basins": {"change.basins.sums": "BasinChange basin_change require_density"},
    "change.calibration": {"validation.coverage": "Case CASES coverage_table"},
    "change.cells": {"change.maps.cells": "Status Cells"},
    "change.cover": {"numerics.cell_overlap": "Cover cover"},
    "change.crossover_series": {"change.maps.crossover_series": "CrossoverSeries sample_crossovers"},
    "change.crossovers": {"tracks.crossovers": "SWATH find_crossovers require_both_directions crossover_statistics"},
    "change.editing": {"change.network.editing": "screen judge areas"},
    "change.gaps": {"change.maps.gaps": "fill_gaps kriged_rates"},
    "change.mixed_model": {"change.network.mixed_model": "own_variance shared_variance MixedModel"},
    "change.monthly": {"change.published.ferguson_matrix": "ferguson_series"},
    "change.neighbourhood": {
        "change.maps.neighbourhood": "local_median moderation",
        "_released.neighbourhood": "gradient resolution_error",
    },
    "change.network": {"change.network.adjustment": "Adjustment adjust", "change.network.crossover_graph": "Network"},
    "change.pass_model": {"change.maps.pass_model": "Array Design Solution fit_passes"},
    "change.place": {"change.point_query": "Place look_at"},
    "change.rate_map": {"change.maps.rate_map": "Method MAX_VALUES change_map map_statistics"},
    "change.regression": {
        "change.seasonal_terms": "seasonal_design resolved_terms",
        "change.published.ferguson_rivals": "weighted_trends",
    },
    "change.seasons": {"change.published.lingle_seasons": "lingle_series"},
    "change.spacing": {"change.maps.spacing": "choose_spacing"},
    "change.split_half": {"validation.split_half": "SplitHalf split_half"},
    "change.surface_fit": {"change.maps.surface_fit": "surface_fit_series edited_heights"},
    "change.ties": {"change.network.crossover_graph": "Network tied renumber"},
    "change.trend": {"change.trend.calibrated": "Trend calibrated_trend calibrated_trends learn_prior"},
    "change.trend_comparison": {
        "change.trend.comparison": "METHODS Comparison compare_trends stated_variances autocorrelation with_error"
    },
    "change.trend_monte_carlo": {"validation.trend_monte_carlo": "CASES monte_carlo trend_scores"},
    "change.variability": {"change.trend.variability": "Variability pooled_prior lasting_prior"},
    "corrections.closest_point": {"corrections.spline": "Surface Spline filled"},
    "corrections.slope": {"surface.slope_correction": "correct_slope"},
    "geostat.classes": {
        "surface.classes": ("MAX_CLASSES Classes cluster classify typical_functions class_table image_maps profile_map")
    },
    "geostat.collocation": {
        "surface.inversion.cells": "REVOLUTION WINDOW EDIT cell_of segments Window Cells",
        "surface.inversion.collocation": "Budget Solution",
    },
    "geostat.drift": {
        "numerics.least_squares": "biquadratic least_squares solve_normal edited_fit",
        "numerics.robust": "median",
    },
    "geostat.inversion": {"surface.inversion.two_steps": "Estimate Inversion"},
    "geostat.nearest": {
        "numerics.neighbours": "search_index nearest",
        "numerics.sampling": "neighbour_distance sampling_step",
    },
    "geostat.noise": {
        "geostat.noise_recommended": "STATUS",
        "geostat.noise_published": "PAPER_STATUS",
        "geostat.noise_neighbourhoods": "NoiseScales LocalNoise",
    },
    "geostat.roughness": {"surface.roughness": "DOME_SHARE roughness curvature slope_correlation"},
    "geostat.scales": {
        "surface.inversion.budgets": "PAPER SHORTEST first_budgets calibrated",
        "surface.inversion.survey": "Survey look_at on_one_line",
    },
    "geostat.structure": {"geostat.variogram_model": "Structure fit_structure"},
    "geostat.terrain": {
        "surface.terrain": (
            "TerrainFit fit_terrain terrain_model terrain_models krige_points cross_validate "
            "validation_statistics model_table"
        )
    },
    "geostat.topography": {"surface.topography": "topography held_out_ratio"},
    "geostat.vario_functions": {"geostat.vario_features": "roughest features"},
    "geostat.variogram": {"geostat.variogram_fit": "fit_covariance"},
    "io.columns": {
        "column_names": "POINTS SERIES CALENDAR=CALENDAR_ROLES split_label known_roles",
        "io.tables.columns": "is_series assign_roles",
    },
    "io.convert": {"io.tables.convert": "Converter"},
    "io.dates": {
        "times": "FIRST_YEAR LAST_YEAR from_decimal_years",
        "io.tables.dates": ("SINCE tai_to_utc to_utc are_time_units from_units from_calendar from_text within_years"),
        "io.tables.written_dates": "to_months",
    },
    "io.echoes": {"io.missions.echoes": "EchoReading read_echoes"},
    "io.granules": {"io.missions.granules": "Granule open_granule stated_crs"},
    "io.layout": {"io.tables.layout": "COMMENT SEPARATORS SPLIT_TIME UNNAMED Layout split find_layout"},
    "io.numbers": {
        "io.tables.numbers": ("MISSING is_text holds_numbers decimal_marks to_numbers without_fills to_flags to_labels")
    },
    "io.outlines": {"io.polygons": "Rings"},
    "io.products": {"io.missions.layout": "Arrays", "io.missions.products": "holds_echoes read_product read_icebridge"},
    "io.raw": {"io.options": "Columns Options"},
    "io.rows": {"io.tables.rows": "complete_rows clean_points pole_of join without_repeats"},
    "io.tables": {"io.tables.containers": "BATCH_ROWS NotATable HoldsEchoes HoldsImage raw_tables"},
    "io.text": {"io.tables.text": "MAX_LINE load_text parse_text"},
    "neighbours": {"numerics.neighbours": "Index build_index counting_sort rows_near run_near within"},
    "plot.change": {"plot.basins": "basin_table percent with_error basin_figures"},
    "plot.place": {"plot.point_query": "coverage_maps place_charts"},
    "plot.series": {"plot.calibration": "coverage_chart split_half_chart"},
    "plot.topography": {
        "plot.slope": "correction_maps correction_charts",
        "plot.roughness": "roughness_maps roughness_charts",
    },
    "robust": {"numerics.robust": "robust_spread"},
    "run.catalogue": {
        "report.catalogue": "FOLDER Parameter Notebook load_notebook built_in find_notebook require_known nearest"
    },
    "run.engine": {"api.engine": "Engine"},
    "run.explorer": {"report.explorer": "Explorer"},
    "run.folders": {
        "io.folders": (
            "RECORD read_record read_summary is_simulated_product update_record write_text require_own "
            "require_spared publishing"
        )
    },
    "run.loading": {
        "api.loading": "Loaded load_points table_options selection_from select",
        "api.wording": "listed described described_source",
    },
    "run.pages": {"report.rendering": "render_report", "report.pages": "require_own_index write_index"},
    "run.parameter_types": {
        "report.parameter_types": (
            "Paths Columns Region HeightLimit Periods ChangeMethod Retracker SlopeMethod Scales Mission VariogramModel"
        )
    },
    "run.report": {"report.notebook": "SUMMARY_VERSION Example Report"},
    "run.series": {
        "report.series": ("headline published_headline describe_adjustment calibration_results coverage_for_reading")
    },
    "run.study": {"io.options": "TABLE_OPTIONS", "report.assignments": "parse_assignments"},
    "run.trends": {"report.trends": "holds_series load_series trend_results"},
    "tiles": {"numerics.tiles": "MAX_POINTS MAX_TILES T Task GridWork Source TableSource one_by_one Tiled"},
}
