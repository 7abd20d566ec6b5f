"""The table of mission products: where each keeps its values, and which of its flags leave a height out."""

from firnline.io.missions import cryosat, icesat
from firnline.io.missions.layout import FLAGGED, Bit, Check, Flag, Product

_ATLAS_TIME_UNITS = "GPS seconds since 2018-01-01 00:00:18"  # which was midnight in UTC

PRODUCTS = [
    Product(
        name="ICESat-2 ATL06",
        mission="ICESat-2",
        laser=True,
        beams=("gt1l", "gt1r", "gt2l", "gt2r", "gt3l", "gt3r"),
        group="{beam}/land_ice_segments",
        variables={
            "time": "delta_time",
            "lat": "latitude",
            "lon": "longitude",
            "h": "h_li",
            "h_error": "h_li_sigma",
            "tide": "geophysical/tide_ocean",
        },
        time_units=_ATLAS_TIME_UNITS,
        steps=(icesat.add_geolocation_error, icesat.add_atmosphere_to_tide),
        screening=(Flag(FLAGGED, "atl06_quality_summary", expected=True),),
    ),
    Product(
        name="ICESat-2 ATL11",
        mission="ICESat-2",
        laser=True,
        beams=("pt1", "pt2", "pt3"),
        group="{beam}",
        variables={
            "time": "delta_time",
            "lat": "latitude",
            "lon": "longitude",
            "h": "h_corr",
            "h_error": "h_corr_sigma",
            "tide": "cycle_stats/tide_ocean",
        },
        time_units=_ATLAS_TIME_UNITS,
        steps=(icesat.add_geolocation_error, icesat.add_atmosphere_to_tide),
        screening=(
            Flag(FLAGGED, "quality_summary", expected=True),
            # 2 says only that the surface is steep, as much fast ice is.
            Flag("with a poorly fitted reference surface", "ref_surf/fit_quality", bad=(1, 3)),
            Check(f"over {icesat.FAR_FROM_DEM:.0f} m from the product's DEM", icesat.unsupported_far_from_dem),
        ),
    ),
    Product(
        name="CryoSat-2 Level 2",
        mission="CryoSat-2",
        variables={
            "time": "time_20_ku",
            "lat": "lat_poca_20_ku",
            "lon": "lon_poca_20_ku",
            "h": ("height_1_20_ku", "height_3_20_ku"),
            "altitude": "alt_20_ku",
        },
        time_units="TAI seconds since 2000-01-01",
        steps=(cryosat.choose_retracker,),
        screening=(
            Check(FLAGGED, cryosat.height_in_error),
            Flag("in a degraded block", "flag_mcd_20_ku", bit=Bit("block_degraded", 31)),
            Flag("in a degraded block", "flag_prod_status_20_ku", bit=Bit("block_degraded", 27)),
            Flag("with an orbit error", "flag_mcd_20_ku", bit=Bit("orbit_prop_error", 28)),
            Flag("with an orbit error", "flag_prod_status_20_ku", bit=Bit("orbit_error", 26)),
            Flag("with an ambiguous SARIn phase", "flag_sarin_ambiguity_warning_20_ku", bad=(1,)),
            Flag("with an ambiguous SARIn phase", "flag_prod_status_20_ku", bit=Bit("sarin_height_ambiguous", 11)),
            Flag("with no valid slope model", "flag_prod_status_20_ku", bit=Bit("lrm_slope_model_invalid", 4)),
        ),
    ),
    Product(
        name="Cryo-TEMPO land ice",
        mission="CryoSat-2",
        variables={
            "time": "time",
            "lat": "latitude",
            "lon": "longitude",
            "h": "elevation",
            "h_error": "uncertainty",
            "backscatter": "backscatter",
        },
        time_units="seconds since 2000-01-01",
        trust_units=True,
        marks=("instrument_mode", "reference_dem"),
        screening=(
            Flag("over the ocean", "surface_type", bad=(0,)),
            Flag("on ice-free land", "surface_type", bad=(3,)),
            Flag("on land outside Greenland", "surface_type", bad=(4,)),
        ),
    ),
    Product(
        name="ICESat GLAH12",
        mission="ICESat",
        laser=True,
        group="Data_40HZ",
        variables={
            "time": ("Time/d_UTCTime_40", "DS_UTCTime_40"),
            "lat": "Geolocation/d_lat",
            "lon": "Geolocation/d_lon",
            "h": "Elevation_Surfaces/d_elev",
            "tide_removed": "Geophysical/d_ocElv",
        },
        time_units="seconds since 2000-01-01 12:00:00",
        steps=(icesat.correct_glas_heights,),
        screening=(
            Flag(FLAGGED, "Quality/elev_use_flg", expected=True),
            Flag("with doubtful attitude", "Quality/sigma_att_flg"),
            Flag("with saturation that cannot be corrected", "Quality/sat_corr_flg", good=(0, 1, 2)),
            Flag("with an echo of several peaks", "Waveform/i_numPk", good=(1,)),
            Flag(
                "under cloud",
                "Elevation_Flags/elv_cloud_flg",
                bad=(1,),
                caution="this flag marks a high gain, which a weak laser also needs under a clear sky",
            ),
        ),
    ),
    Product(
        name="Sentinel-3 land ice",
        mission="Sentinel-3",
        satellites={
            "Sentinel-3A": "Sentinel.?3A|S3A_",
            "Sentinel-3B": "Sentinel.?3B|S3B_",
        },
        variables={
            "time": "time_20_ku",
            "lat": "lat_cor_20_ku",
            "lon": "lon_cor_20_ku",
            "h": "elevation_ice_sheet_20_ku",
            "backscatter": "sig0_ice_sheet_20_ku",
            "altitude": "alt_20_ku",
        },
        time_units="seconds since 2000-01-01",
        screening=(Flag(FLAGGED, "waveform_qual_ice_20_ku", expected=True),),
    ),
    Product(
        name="FDR4ALT land ice",
        mission="ERS or Envisat",
        satellites={
            "ERS-1": "ER1_|ERS.?1",
            "ERS-2": "ER2_|ERS.?2",
            "Envisat": "EN1_|(?i:envisat)",
        },
        group="expert",
        variables={
            "time": ("time", "/main/time", "/time"),
            "lat": "ice_sheet_lat_poca",
            "lon": "ice_sheet_lon_poca",
            "h": "ice_sheet_elevation_ice1_roemer",
            "backscatter": "sigma0_ice1",
        },
        time_units="not stated",
        trust_units=True,
        screening=(Flag(FLAGGED, "retracking_ice1_qual", expected=True),),
    ),
]
"""The products in HDF5 or netCDF. A file is the first of them whose heights it has."""
