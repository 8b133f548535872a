"""Prints, as JSON, [kind, start, end, value] for each event that an independent reader finds in a file."""

import csv
import json
import sys


def arrow(path):
    import pyarrow.ipc

    table = pyarrow.ipc.open_stream(path).read_all()
    table.validate(full=True)
    return [[row["kind"], row["start"], row["end"], row["value"]] for row in table.to_pylist()]


def names_in_csv(path):
    with open(path, newline="", encoding="utf-8") as file:
        return sorted({row["subject"] for row in csv.DictReader(file)})


def events_in_csv(path):
    with open(path, newline="", encoding="utf-8") as file:
        return [[row["kind"], int(row["start"]), int(row["end"]), int(row["value"])] for row in csv.DictReader(file)]


def perfetto(path):
    from perfetto.protos.perfetto.trace.perfetto_trace_pb2 import Trace, TrackEvent

    with open(path, "rb") as file:
        trace = Trace.FromString(file.read())
    size = trace.ByteSize()
    trace.DiscardUnknownFields()
    assert trace.ByteSize() == size, "a field is not in Perfetto's schema"
    depths, events = {}, []
    for packet in trace.packet:
        if packet.HasField("track_descriptor"):
            depths[packet.track_descriptor.uuid] = 0
            continue
        event = packet.track_event
        depths[event.track_uuid] += {TrackEvent.TYPE_SLICE_BEGIN: 1, TrackEvent.TYPE_SLICE_END: -1}.get(event.type, 0)
        assert depths[event.track_uuid] in (0, 1)
        if event.type != TrackEvent.TYPE_SLICE_END:
            notes = {note.name: note.uint_value for note in event.debug_annotations}
            start = notes["cycle"]
            value = start if event.name == "end" else event.debug_annotations[1].uint_value
            assert abs(packet.timestamp - start * 0.8) <= 0.5
            events.append([event.categories[0], start, start + notes.get("cycles", 0), value])
    return events


print(json.dumps(globals()[sys.argv[1]](sys.argv[2])))
