"""What the service and the commands use beyond the public names."""

from pecal.files._channels import Selection
from pecal.files._confined import needs_confinement, read_confined
from pecal.files._measurement import (
    CHARGE_OPTIONS,
    READING_OPTIONS,
    provenance,
    with_charge_options,
)
from pecal.files._reading import DecimalMark, Layout, SampleType
from pecal.files._source import split_name
from pecal.files._text._sheet import Sheet, SheetRow, open_sheet
from pecal.files._text._vendor_sheet import column_numbers, is_vendor_sheet, open_vendor_sheet
