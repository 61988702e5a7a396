"""The campaign's rows as objects, for the rooms that write and read them."""

from pecal_service._campaign.campaign import Campaign, last_config, remember_config
from pecal_service._campaign.entries import (
    AT_POINT,
    ENTRIES,
    DarkRun,
    Derived,
    Entry,
    entries_by_uid,
    load_dark_run,
    load_entries,
    pack_result,
    spectrum_digest,
    stored_body,
    unpack_result,
)
from pecal_service._campaign.filters import (
    REVISION_CURSOR,
    ChangePage,
    Filters,
    ListQuery,
    Page,
    Paging,
    Revision,
    read_cursor,
    write_cursor,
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
    Scan,
    Tube,
    assessment_of,
    day_number,
    find_or_create_scan,
    find_scan,
    log_event,
    require_scan,
    require_tube,
    retime,
    scans_of,
    settle,
    touch_tube,
)
