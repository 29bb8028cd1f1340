import copy
import json
import pickle

import numpy as np
import pytest

import vcapp
from vcapp._notes import Note, Topic, is_about
from vcapp._warnings import held_back
from vcapp.trace import spread_events


def test_a_note_is_text_that_keeps_its_kind():
    note = Note(Topic.ROWS_SORTED, "Sorted.")
    assert json.dumps(note) == '"Sorted."'
    for again in pickle.loads(pickle.dumps(note)), copy.deepcopy(note):
        assert again == "Sorted." and is_about(again, Topic.ROWS_SORTED)
    assert not is_about(note, Topic.ROWS_DROPPED) and not is_about("Sorted.", Topic.ROWS_SORTED)


def test_warnings_have_kinds_but_attributes_are_plain():
    data = {"time": [0.0, 0.7, 0.4, 1.5, 1.9], "size": [1, 2, 3, np.nan, 5]}
    with held_back(vcapp.TraceWarning) as said:
        trace = vcapp.as_trace(data, time="time")
    assert [note.kind for note in said] == [Topic.ROWS_SORTED, Topic.ROWS_DROPPED]
    assert type(trace.attrs["notes"]) is str


def test_spreading_takes_back_its_advice_and_no_other_note():
    with pytest.warns(vcapp.TraceWarning) as said:
        trace = vcapp.as_trace({"time": np.repeat(np.arange(30.0), 4)})
    trace.attrs["notes"] += "\nMine (--spread)."
    notes = spread_events(trace).attrs["notes"].splitlines()
    assert "Mine (--spread)." in notes and str(said[0].message) not in notes
    assert str(said[0].message) in trace.attrs["notes"]
