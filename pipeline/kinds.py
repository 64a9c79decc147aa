"""The kinds of notice. Users meet these phrases as keys of `counts` and as the label `kind` of a metric.

Add to them freely, but never reword one: alerts and scripts match them.
"""

# Files
FILES_SKIPPED = "files skipped"
FILES_CUT_SHORT = "files cut short"
EPOCHS_OUT_OF_ORDER = "epochs out of order"
REPEATED_EPOCHS_IN_FILES = "repeated epochs"
HEADER_POSITIONS_REPLACED = "header positions replaced by that of the file before"

# RINEX, and datasets from georinex
DAMAGED_LINES = "damaged lines"
INCOMPLETE_EPOCHS = "incomplete epochs"
OBSERVATION_TYPES_SKIPPED = "observation types skipped"
SBAS_OBSERVATIONS = "SBAS observations skipped"
NAVIC_OBSERVATIONS = "NavIC observations skipped"
UNKNOWN_SATELLITE_OBSERVATIONS = "observations of unknown satellites skipped"
OTHER_SYSTEM_OBSERVATIONS = "observations of other systems skipped"
PHASES_WITHOUT_SLIP_FLAGS = "phases without slip flags"
DAMAGED_NAVIGATION_RECORDS = "damaged navigation records"
IMPOSSIBLE_EPHEMERIDES = "impossible ephemerides"
SBAS_EPHEMERIDES = "SBAS ephemerides skipped"
NAVIC_EPHEMERIDES = "NavIC ephemerides skipped"
UNKNOWN_EPHEMERIDES = "unknown ephemerides skipped"
OTHER_SYSTEM_EPHEMERIDES = "ephemerides of other systems skipped"
MODERNIZED_EPHEMERIDES = "CNAV and other modernized ephemerides skipped"
OTHER_NAVIGATION_RECORDS = "time, Earth orientation and other ionosphere records skipped"

# Reading RTCM
STREAMS_NOT_RTCM = "streams that are not RTCM"
BYTES_OUTSIDE_FRAMES = "bytes outside RTCM frames skipped"
RTCM_DAMAGED_FRAMES = "damaged RTCM frames"
RTCM_CUT_SHORT = "RTCM streams cut short"
RTCM_MALFORMED = "malformed RTCM messages"
RTCM_UNUSED = "RTCM messages of kinds that we do not use skipped"
RTCM_REPEATED = "repeated RTCM messages dropped"
RTCM_AFTER_EPOCH = "RTCM messages dropped that came after their epoch's last"
RTCM_BEYOND_EPOCH_LIMIT = "RTCM messages beyond an epoch's limit dropped"
RTCM_UNKNOWN_SIGNALS = "RTCM observations of SBAS or of unknown signals skipped"
RTCM_PHASES_WITHOUT_CHANNEL = "GLONASS phases skipped before their channel was known (RTCM 1020)"
RTCM_DATES_IN_DOUBT = "RTCM dates in doubt"
RTCM_UNDATED_EPOCHS = "RTCM epochs dropped for want of a week"
RTCM_UNDATED_EPHEMERIDES = "RTCM ephemerides dropped for want of a date"
RTCM_EMPTY_EPHEMERIDES = "RTCM ephemerides without an orbit skipped"
RTCM_CLOCKS_WENT_BACK = "RTCM clocks that went back"
RTCM_STATION_CHANGES = "RTCM station changes"
RTCM_POSITION_CHANGES = "RTCM position changes"
RTCM_POSITIONS_IGNORED = "RTCM positions ignored"

# Publishing RTCM
UNSENT_UNNUMBERED_SIGNALS = "signals that MSM has no number for not sent"
UNSENT_SIGNALS_WITHOUT_CODE = "signals of satellites without a usable code not sent"
UNSENT_PHASES_WITHOUT_CHANNEL = "GLONASS phases without a channel not sent"
UNSENT_EPHEMERIDES = "ephemerides not sent"
UNSENT_IONOSPHERE_MODELS = "ionosphere models not sent, as RTCM has no message for them"
RECORDINGS_WITHOUT_EPHEMERIDES = "recordings without ephemerides"
SOURCE_FAILURES = "source connections lost or failed"

# MQTT
BROKER_FAILURES = "broker failures"
BROKER_CONNECTIONS_LOST = "broker connections lost"
INCOMING_MESSAGES_DROPPED = "incoming messages dropped"
OUTGOING_MESSAGES_DROPPED = "outgoing messages dropped"
MESSAGES_NEVER_SENT = "messages never sent"
RETAINED_MESSAGES = "retained RTCM messages ignored"
REPEATED_MESSAGES = "repeated messages dropped"
OVERSIZED_MESSAGES = "oversized messages dropped"
MESSAGES_WITH_BAD_NAME = "messages dropped for a bad receiver name"
MESSAGES_BEYOND_RECEIVER_LIMIT = "messages dropped beyond the limit on receivers"
MESSAGES_BEYOND_RATE_LIMIT = "messages dropped beyond the rate limit"
RECEIVERS_WITHOUT_EPOCHS = "receivers that give no epochs"
RIVAL_CLAIMS = "rival claims on the site"

# Aligning epochs
LATE_EPOCHS = "late epochs"
REPEATED_EPOCHS = "repeated epochs dropped"
EPOCHS_TOO_OLD = "epochs dropped as too old"
EPOCHS_TOO_FAST = "epochs dropped beyond 20 Hz"
EPOCHS_AHEAD = "epochs dropped as ahead of the site's time"
SECONDS_WITH_CLOCK_AHEAD = "seconds with a clock ahead of the site's time"
TIME_RESTARTS = "restarts of the site's time"
OVERLOAD_EPOCHS = "epochs dropped under overload"
OVERLOAD_EPHEMERIDES = "ephemerides dropped under overload"

# A site's receivers and orbits
SECONDS_WITHOUT_BASE = "seconds without a base"
SYSTEMS_THE_BASE_LACKS = "choices of systems that the base lacks"
USERS_WITHOUT_FILES = "users without files"
USERS_THAT_ARE_THE_BASE = "users that are the base"
USERS_WITHOUT_OVERLAP = "users that never overlap the base"
TOO_FEW_EPHEMERIDES = "epochs with too few ephemerides"
IMPOSSIBLE_NAVIGATION_RECORDS = "impossible navigation records dropped"

# The estimator
BASE_POSITIONS_FROM_DATA = "base positions taken from the data"
BASE_STATION_CHANGES = "base station changes"
BASE_WILD_CODES = "wild codes at the base"
BASE_CYCLE_SLIPS = "cycle slips at the base"
SCREENED_USER_EPOCHS = "screened user epochs"
BIASED_CODES = "biased code measurements"

# Outputs
CSV_RECORDS_LOST = "CSV records lost"
JSONL_RECORDS_LOST = "JSONL records lost"
NMEA_RECORDS_LOST = "NMEA records lost"
RECORDED_BYTES_LOST = "recorded bytes lost"
FILES_WITH_FEWER_COLUMNS = "files continued without the newer columns"
OTHER_USERS_LEFT_OUT = "solutions of other users left out of a one-user stream"
NMEA_CLIENTS_REFUSED = "NMEA clients refused"
NMEA_STALLED_EPOCHS = "NMEA epochs dropped for a stalled client"
USERS_WITHOUT_NMEA_PORT = "users without an NMEA port"
TRUTHS_NOT_USED = "truths not used"

# Faults of our own
DECODER_FAILURES = "decoder failures"
ESTIMATOR_FAILURES = "estimator failures"
