"""The largest input that is read. Each limit is above real use, and is checked before the work it guards."""

from capsettle.validation.reporting import PRINTABLE_LENGTH

MIB = 2**20

TEXT_BYTES = 2048 * MIB  # A day of five-minute readings for 100,000 meters is about 1,200 MiB.
XML_BYTES = 128 * MIB  # A year of one meter's five-minute readings in Green Button is about 25 MiB.
JSON_BYTES = 128 * MIB
UNPACKED_WORKBOOK_BYTES = 256 * MIB
WORKBOOK_PARTS = 10_000
WORKBOOK_CELLS = 4_000_000  # An hour-ending sheet for 100,000 meters has about 3 million.
ROWS = 40_000_000
CELLS = 400_000_000
COLUMNS = 400
XML_DEPTH = 64
XML_ELEMENTS = 3_000_000
HEADER_ROWS = 50
NAME_LENGTH = PRINTABLE_LENGTH  # So that a message never shortens a valid name.
CELL_LENGTH = 2**17
YEARS = (1990, 2099)

FINDINGS_PER_FILE = 200
# For each cause. Wording a row's reason is slow, so later rows get only the cause's code and column.
WORDED_REJECTIONS = 10_000
