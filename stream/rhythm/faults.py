"""The alarms about the signal itself: a lead off, no data, and a poor signal."""

from stream.kernels.compile import Record, step
from stream.rhythm.alarms import LEAD_IS_OFF, NO_DATA, POOR_SIGNAL, ago, hold, is_active
from stream.rhythm.quality import LEAD_OFF, MISSING, is_readable_now


@step
def watch_faults(a: Record, quality: Record, second: Record) -> None:
    verdict, readable = quality.verdict, is_readable_now(quality)
    absent = verdict >= LEAD_OFF
    off_s = second.lead_off / second.length
    lost_s = second.missing / second.length - off_s
    _watch_fault(a, LEAD_IS_OFF, off_s if verdict == LEAD_OFF else 0.0, a.lead_off_s, readable)
    _watch_fault(a, NO_DATA, lost_s if verdict == MISSING else 0.0, a.no_data_s, readable)
    _watch_fault(a, POOR_SIGNAL, 0.0 if readable or absent else 1.0, a.poor_signal_s, readable)


@step
def _watch_fault(a: Record, kind: int, faulty_s: float, limit_s: float, readable: bool) -> None:
    """Faulty time adds up and readable time takes away, so a fault that comes and goes counts."""
    total_s = a.streak[kind] + faulty_s - readable
    a.streak[kind] = min(max(total_s, 0.0), limit_s)
    if faulty_s and (a.streak[kind] > limit_s - 0.02 or is_active(a, kind)):
        hold(a, kind, ago(a, total_s), ago(a, 1 - faulty_s))
