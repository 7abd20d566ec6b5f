"""The table of mission products: their variables and flags, their files' names, and those that are not read."""

from firnline.io.missions import cryosat, icesat
from firnline.io.missions.layout import FLAGGED, Bit, Check, Flag, NotRead, Product

ATLAS_BEAMS = ("gt1l", "gt1r", "gt2l", "gt2r", "gt3l", "gt3r")
_ATLAS_TIME_UNITS = "GPS seconds since 2018-01-01 00:00:18"  # which was midnight in UTC

PRODUCTS = [
    Product(
        name="ICESat-2 ATL06",
        mission="ICESat-2",
        laser=True,
        beams=ATLAS_BEAMS,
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
        steps=(cryosat.choose_retracker, cryosat.add_tides, cryosat.add_leading_edge_width),
        screening=(
            Check(FLAGGED, cryosat.height_in_error),
            Flag("in a degraded block", "flag_mcd_20_ku", bit=Bit("block_degraded", 31)),
            Flag("in a degraded block", "flag_prod_status_20_ku", bit=Bit("block_degraded", 27)),
            Flag("with an orbit error", "flag_mcd_20_ku", bit=Bit("orbit_prop_error", 28)),
            Flag("with an orbit error", "flag_prod_status_20_ku", bit=Bit("orbit_error", 26)),
            Check("over the ocean", cryosat.over_the_ocean),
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
        confirm=cryosat.is_thematic,
        steps=(cryosat.add_thematic_tide,),
        screening=(
            Flag("over the ocean", "surface_type", meaning="ocean", bad=(0,)),
            Flag("on ice-free land", "surface_type", meaning="ice_free_land", bad=(3,)),
            Flag("on land outside Greenland", "surface_type", meaning="non_greenland_land", bad=(4,)),
        ),
    ),
    Product(
        name="CryoTEMPO-EOLIS swath points",
        mission="CryoSat-2",
        variables={"time": "time", "h": "elevation", "h_error": "uncertainty"},
        time_units="seconds since 1970-01-01",
        confirm=cryosat.is_swath,
        steps=(cryosat.locate_swath, cryosat.add_swath_direction),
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
        },
        time_units="seconds since 2000-01-01 12:00:00",
        steps=(icesat.correct_glas_heights, icesat.add_glas_tide),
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
            "leading_edge_width": "width_leading_edge_ice_20_ku",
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
        screening=(
            Flag(FLAGGED, "retracking_ice1_qual", expected=True),
            Flag("over the ocean", ("surface_type", "/main/surface_type"), meaning="ocean"),
            Flag("on ice-free land", ("surface_type", "/main/surface_type"), meaning="ice_free_land"),
        ),
    ),
]
"""The products in HDF5 or netCDF. A file is the first of them whose heights it has."""


def _atlas(short_name: str, content: str, advice: str, mark: str = "") -> NotRead:
    file_name = rf"{short_name}[-_].*_\d{{3}}_\d\d\.(h5|nc)$"
    return NotRead(f"ICESat-2 {short_name} ({content})", advice, short_name, file_name, mark)


def _glas(short_name: str, content: str) -> NotRead:
    return NotRead(f"ICESat {short_name} ({content})", "use GLAH12", short_name, rf"{short_name}_\d{{3}}_.*\.[Hh]5$")


NOT_READ = [
    _atlas("ATL03", "photons", "use ATL06, or fit heights to the photons with SlideRule", "{beam}/heights/h_ph"),
    _atlas("ATL07", "sea ice heights", "use ATL06 for land ice and ice shelves", "{beam}/sea_ice_segments"),
    _atlas("ATL08", "land and vegetation", "use ATL06", "{beam}/land_segments"),
    _atlas("ATL09", "atmosphere", "use ATL06"),
    _atlas("ATL10", "sea ice freeboard", "use ATL06 for land ice and ice shelves"),
    _atlas("ATL12", "ocean heights", "use ATL06", "{beam}/ssh_segments"),
    _atlas("ATL13", "inland water", "use ATL06"),
    _atlas("ATL14", "a DEM", "give it as the parameter dem, and ATL06 or ATL11 as the heights"),
    _atlas("ATL15", "gridded height change", "use ATL11, from which it is made, or ATL06", "delta_h/delta_h"),
    _glas("GLAH01", "waveforms"),
    _glas("GLAH05", "range corrections"),
    _glas("GLAH06", "global elevations"),
    _glas("GLAH13", "sea ice"),
    _glas("GLAH14", "land"),
    _glas("GLAH15", "ocean"),
    NotRead(
        "IceBridge ILATM1B (single laser shots)",
        "use ILATM2",
        short_name="ILATM1B",
        file_name=r"[IB]L(ATM|NSA)1[Bb]_\d.*\.(qi|h5)$",
        mark="instrument_parameters/time_hhmmss",
    ),
    NotRead("CryoSat-2 in its old binary format", "use the netCDF of baseline D or later", file_name=r"^CS_.*\.DBL$"),
    NotRead("a CryoTEMPO-EOLIS grid", "use its point product, THEM_POINT", file_name=r"^CS_.{4}_THEM_GRID_.*\.nc$"),
]

_SPAN = r"(?P<start>(?P<granule_day>\d{8})T\d{6})_(?P<stop>\d{8}T\d{6})"

GRANULE_NAMES = [
    r"(?P<granule>ATL\d\d_\d{8})\d{6}_(?P<granule_track>\d{8})_(?P<release>\d{3})_(?P<version>\d\d)[^/]*$",
    r"(?P<granule>ATL11_\d{6}_\d\d)(?P<until>\d\d)_(?P<release>\d{3})_(?P<version>\d\d)[^/]*$",
    r"GLAH12_(?P<release>\d{3})_(?P<granule>\d{4}_\d{3}_\d{4}_\d)_(?P<version>\d\d_\d{4})[^/]*$",
    r"[IB]LATM2_(?P<release>19|20)?(?P<granule>\d{6}_\d{6}_smooth_nadir\d*seg)[^/]*$",  # version 2 has the century
    rf"CS_.{{4}}_(?P<granule>SIR_\w+?)_{_SPAN}_(\d\d_\d{{5}}_)?(?P<release>[A-Z]\d{{3}})\.nc$",
    r"CS_.{4}_(?P<granule>THEM_POINT_[^/]+)_V(?P<release>\d{3})\.nc$",
    r"(?P<granule>\w{3}_F4A_ALT_TDP_LI_[^/]+)_V(?P<release>\d\d)\.nc$",
    rf"(?P<granule>S3[AB]_SR_2_LAN_LI)_{_SPAN}_(?P<version>\d{{8}}T\d{{6}})\w*_(?P<release>\d{{3}})\.SEN3/",
]
"""Patterns for "folder/file". The groups named granule… say which granule it is, with `start` and `stop` if any.

`release`, `until` (the last cycle) and `version` rank its releases, in that order.
"""
