"""The local clock, by which the calendar counts its days."""

from datetime import UTC, datetime, tzinfo

from streamcp.engine.records import Record

DAY = 86_400


def follow_zone(calendar: Record, zone: tzinfo, moment: float) -> None:
    """Set the offset of local time, and find how long it holds, up to a day."""

    def offset_at(time: float) -> float:
        offset = datetime.fromtimestamp(time, UTC).astimezone(zone).utcoffset()
        return offset.total_seconds() if offset else 0.0

    offset, until = offset_at(moment), moment + DAY
    if offset_at(until) != offset:  # clocks change on a quarter of an hour
        quarters = range(int(moment) // 900 * 900 + 900, int(until) + 900, 900)
        until = next(time for time in quarters if offset_at(time) != offset)
    calendar["offset"], calendar["zone_from"], calendar["zone_until"] = offset, moment, until
