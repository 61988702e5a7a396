"""What went wrong in the lab, and the alerts that tell of it."""

from pecal_service._incidents.alerting import (
    alert_senders,
    count_waiting,
    enrol_receivers,
    file_of_receivers,
)
from pecal_service._incidents.listing import (
    MAX_INCIDENT_ID,
    Incident,
    IncidentPage,
    IncidentQuery,
    count_open,
    list_incidents,
    read_incident,
)
from pecal_service._incidents.opening import (
    Kind,
    close_after_scan,
    close_by_operator,
    close_incident,
    last_closed_at,
    led_subject,
    open_incident,
    open_subjects,
    station_subject,
)
