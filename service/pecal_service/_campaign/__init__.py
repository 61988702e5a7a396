"""The campaign's rows as objects, for the packages that write and read them."""

from pecal_service._campaign.campaign import Campaign, last_config, remember_config
from pecal_service._campaign.counting import is_believable, is_slight, recorded_assessment
from pecal_service._campaign.entries import (
    AT_POINT,
    ENTRIES,
    DarkRun,
    Derived,
    Entry,
    entries_by_uid,
    entries_of,
    load_dark_run,
    load_entries,
    pack_result,
    spectrum_digest,
    stored_body,
    unpack_result,
)
from pecal_service._campaign.filters import (
    IS_REFERENCE,
    REVISION_CURSOR,
    ChangePage,
    Filters,
    ListQuery,
    Page,
    Paging,
    Revision,
    every_page,
    read_cursor,
    serial_holds,
    write_cursor,
)
from pecal_service._campaign.joint_rows import (
    JOINT_DOCUMENT,
    drop_joint_job,
    load_joint,
    outdate_joint,
    save_joint,
    touch_points,
    unpack_joint,
)
from pecal_service._campaign.lighting import (
    UNNAMED_STATION,
    calibrate,
    calibrated_range,
    clock_warning,
    led_histories,
    note_new_calibrations,
    save_station,
    station_light,
)
from pecal_service._campaign.point_rows import (
    count_led_days,
    load_rows,
    put_rows,
    row_of,
    save_results,
)
from pecal_service._campaign.scans import (
    EPOCH,
    NEVER_MEASURED,
    Scan,
    Tube,
    Warnings,
    as_flags,
    create_scan,
    create_tube,
    day_number,
    find_or_create_scan,
    find_scan,
    log_event,
    read_warnings,
    require_scan,
    require_tube,
    scan_by_id,
    scans_of,
    touch_tube,
    tube_id_of,
    write_warnings,
)
from pecal_service._campaign.tube_figures import (
    FittedSeries,
    TubeDetails,
    VoltageSeries,
    load_details,
    save_details,
    series_of,
)
from pecal_service._campaign.tube_rows import tube_verdict, update_tube
from pecal_service._campaign.verdicts import assessment_of, figures_of, keep_verdict, record_verdict
