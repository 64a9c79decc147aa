"""u-blox's gnssId and sigId, from the interface descriptions of the M8, F9 and X20."""

import numpy as np

from cognss.pipeline.signals import BEIDOU, GALILEO, GLONASS, GPS, QZSS, SYSTEMS, signal_id

SYSTEM_OF_GNSS = np.full(256, -1)
"""By gnssId; −1 for SBAS, IMES and NavIC."""
SYSTEM_OF_GNSS[[0, 2, 3, 5, 6]] = GPS, GALILEO, BEIDOU, QZSS, GLONASS

_SIGNAL_NAMES = {
    GPS: {0: "1C", 3: "2L", 4: "2S", 6: "5I", 7: "5Q"},
    GLONASS: {0: "1C", 2: "2C"},
    GALILEO: {0: "1C", 1: "1B", 3: "5I", 4: "5Q", 5: "7I", 6: "7Q", 8: "6B", 9: "6C", 10: "6A"},
    BEIDOU: {0: "2I", 1: "2I", 2: "7I", 3: "7I", 4: "6I", 5: "1P", 6: "1D", 7: "5P", 8: "5D", 10: "6I"},
    QZSS: {0: "1C", 1: "1Z", 4: "2S", 5: "2L", 8: "5I", 9: "5Q", 12: "1E"},
}
SIGNAL_OF_SIG = np.array(
    [
        [signal_id(name) if (name := _SIGNAL_NAMES[system].get(sig)) else 0 for sig in range(256)]
        for system in range(len(SYSTEMS))
    ]
)
"""By system and sigId; zero where we know no such signal. The M8 has only sigId 0."""

LAST_NUMBER = np.array([32, 32, 36, 63, 10])
"""By system: the highest svId. A GLONASS satellite whose slot is not yet known has 255."""
CHANNEL_OFFSET = 7
"""freqId is the GLONASS channel plus this."""
BEIDOU_D2_SIGS = (1, 3, 10)
IS_BEIDOU_GEO = np.array([number <= 5 or number >= 59 for number in range(256)])
"""By svId: BeiDou's B1I document, table 4-1."""
