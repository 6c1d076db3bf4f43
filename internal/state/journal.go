package state

import (
	"strconv"
	"time"

	"github.com/tooluse/tooluse/internal/rawjson"
)

// noteCall puts a call's time and data on record.
func (s *State) noteCall(id string, e Ending) {
	if e.Began.IsZero() && e.Data == "" {
		return
	}
	note := append(make([]byte, 0, 96+len(e.Data)), `{"call":`...)
	note = rawjson.AppendString(note, id)
	if !e.Began.IsZero() {
		note = strconv.AppendInt(append(note, `,"at":`...), e.Began.UnixMicro(), 10)
		note = strconv.AppendInt(append(note, `,"took":`...), time.Since(e.Began).Microseconds(), 10)
	}
	if e.Data != "" {
		note = append(append(note, `,"data":`...), e.Data...)
	}
	s.journal = append(s.journal, rawjson.Value(append(note, '}')))
}

// CallData returns the host's data of each result that has any, by the id of its call.
func (s *State) CallData() map[string]rawjson.Value {
	defer s.lock().Unlock()
	var all map[string]rawjson.Value
	for _, note := range s.journal {
		if data := rawjson.Get(note, "data"); data != "" {
			if all == nil {
				all = map[string]rawjson.Value{}
			}
			all[rawjson.String(note, "call")] = data
		} else if len(all) > 0 {
			delete(all, rawjson.String(note, "call")) // an id can come again after a summary
		}
	}
	return all
}
