"""Signal quality, vitals and alarms."""
